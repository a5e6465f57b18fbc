#!/usr/bin/env bash
# Three nodes on this machine. A camera's event finds no consumer, and its handler is
# installed on the node labelled for it. That node is killed, and the handler moves.
#
# It needs curl, and troupe on the PATH. It uses the twelve ports from $PORT on.
set -euo pipefail
cd "$(dirname "$0")"
port=${PORT:-7500} data=$(mktemp -d) pids=()
trap 'kill "${pids[@]}" 2>/dev/null || true; wait; rm -rf "$data"' EXIT
TROUPE_SYSTEM_TOKEN=$RANDOM$RANDOM$RANDOM$RANDOM TROUPE_CLUSTER_SECRET=$RANDOM$RANDOM$RANDOM$RANDOM$RANDOM$RANDOM
export TROUPE_SYSTEM_TOKEN TROUPE_CLUSTER_SECRET TROUPE_URL=http://127.0.0.1:$port

say() { printf '\n== %s\n' "$*"; }
await() { for _ in $(seq 400); do eval "$1" >/dev/null 2>&1 && return; sleep 0.1; done; echo "gave up on: $1" >&2; exit 1; }

node() {
  local first=$((port + 4 * ${#pids[@]}))
  troupe run --name "$1" --data "$data/$1" --http "127.0.0.1:$first" --mqtt "127.0.0.1:$((first + 1))" \
    --cluster "127.0.0.1:$((first + 2))" "${@:2}" >"$data/$1.log" 2>&1 &
  pids+=($!)
  await "curl -fs http://127.0.0.1:$first/readyz"
}
node porch
node cellar --join "127.0.0.1:$((port + 2))"
node attic --join "127.0.0.1:$((port + 2))" --label video=yes
await '[ "$(troupe cluster status | grep -cE " (leader|voter) ")" = 3 ]'

camera=$(troupe request service/cluster token_create '{"id": "camera", "role": "device"}' | sed 's/.*"token":"\([^"]*\)".*/\1/')
motion() { for frame; do curl -fs -o /dev/null -H "Authorization: Bearer $camera" "$TROUPE_URL/v1/camera/:event/camera_motion" -d "{\"frame\": $frame}"; done; }
show() {
  await "troupe request behaviour/motion frames | grep -F '$1]'"
  troupe behaviour auctions
  troupe request behaviour/motion frames
}

say "The behaviour is in the repository, and runs nowhere"
troupe behaviour publish motion
troupe behaviour list

say "The camera sends five events to porch. They are held, attic wins, and it gets them in order"
motion 1 2 3 4 5
show 5

say "attic is killed. The camera goes on, and the handler moves with its storage"
kill -9 "${pids[2]}"
wait "${pids[2]}" 2>/dev/null || true
motion 6 7 8
show 8
troupe behaviour list
