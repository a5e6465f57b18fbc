import { call, may } from "../lib/api.js";
import { Rates } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { ago, bytes, count, number } from "../lib/format.js";
import { button, confirm, toast } from "../lib/forms.js";
import { live } from "../lib/live.js";
import { empty, errorText, heading, muted, padded, panel, properties, state, tiles } from "../lib/widgets.js";

const BRIDGES = "service/bridges";
const EXAMPLE = `bridges:
  - name: barn
    url: mqtt://barn.internal:1883
    in: [{topic: "sensors/#"}]
    out: [{topic: "alerts/#"}]`;

export function bridgesPage(signal) {
  const rates = new Rates();
  async function load() {
    const { bridges } = await call(BRIDGES, "status");
    for (const { name, received, sent } of bridges) {
      rates.note(`in ${name}`, received);
      rates.note(`out ${name}`, sent);
    }
    return bridges;
  }
  const discard = ({ name, backlog }) => confirm(`Discard the backlog of ${name}?`, `${count(backlog, "message")} will never be sent.`, "Discard", async () => {
    toast(`Discarded ${count((await call(BRIDGES, "discard", { name })).count, "message")}`);
    await view.refresh();
  });
  const view = live(signal, load, (bridges) => (bridges.length === 0
    ? panel(null, empty("bridges", "No bridges yet", "A bridge joins topics of a broker that you already have. Add one to the node's --config file, and restart it.", { command: EXAMPLE }))
    : bridges.map((bridge) => panel([bridge.name, " ", state(bridge.state)], showBridge(bridge, rates),
      may() && bridge.backlog > 0 && button("Discard the backlog", () => discard(bridge), "danger")))));
  return [heading("Bridges", { about: "Links to other MQTT brokers. What cannot be sent waits on disk." }), view];
}

function showBridge(b, rates) {
  const routes = (list, from, to) => list?.length > 0 && list.map((route) =>
    h("p", h("code", (route[from] ?? "") + route.topic), muted(" → "), h("code", (route[to] ?? "") + route.topic), muted(` at QoS ${route.qos}`)));
  return padded(h(".stack",
    tiles([
      ["Received", b.received, rates.show(`in ${b.name}`)],
      ["Sent", b.sent, rates.show(`out ${b.name}`)],
      ["Backlog", b.backlog, bytes(b.backlog_bytes), b.backlog > 0 && "warn"],
      ["Dropped", b.dropped, `and ${number(b.refused)} refused`, b.dropped > 0 && "bad"],
    ]),
    properties([
      ["Broker", b.url && h("code", b.url)],
      ["Runs on", b.node && [b.node, b.since && muted(", ", b.state, " since ", ago(b.since))]],
      ["In", routes(b.in, "remote_prefix", "local_prefix")],
      ["Out", routes(b.out, "local_prefix", "remote_prefix")],
      ["Last error", b.last_error && [errorText(b.last_error), muted(ago(b.last_error_at))]],
    ])));
}
