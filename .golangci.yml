version: "2"

linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocritic
    - gocyclo
    - intrange
    - modernize
    - nilnesserr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^json\.[^R] # all but RawMessage
          pkg: ^encoding/json$
          msg: use github.com/go-json-experiment/json, with the options of internal/kit/jsonopt
    gocyclo:
      min-complexity: 20
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Which folder may import which: the table in docs/architecture.md.
      rules:
        json:
          # encoding/json is for code that handles the json.RawMessage of the engine's API,
          # and for the SDK, which promises its behaviour for users' structs.
          files:
            - $all
            - "!$test"
            - "!${base-path}/engine/*.go"
            - "!${base-path}/engine/internal/action/**"
            - "!${base-path}/actors/internal/location/**"
            - "!${base-path}/actors/internal/items/**"
            - "!${base-path}/environ/aktor/**"
            - "!${base-path}/examples/**"
          list-mode: lax
          deny: [{pkg: encoding/json, desc: use github.com/go-json-experiment/json}]
        kit:
          files: ["${base-path}/internal/kit/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/internal/kit
          deny: [{pkg: github.com/troupe-run/troupe, desc: kit stands alone}]
        engine:
          files: ["${base-path}/engine/**"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/engine
          deny: [{pkg: github.com/troupe-run/troupe, desc: engine stands alone}]
        cluster:
          files: ["${base-path}/cluster/**"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/internal/kit
            - github.com/troupe-run/troupe/cluster
          deny: [{pkg: github.com/troupe-run/troupe, desc: cluster imports only kit}]
        environ:
          files: ["${base-path}/environ/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/internal/kit
            - github.com/troupe-run/troupe/cluster
            - github.com/troupe-run/troupe/environ
          deny: [{pkg: github.com/troupe-run/troupe, desc: environ imports only kit and cluster}]
        sdk:
          files: ["${base-path}/environ/aktor/*.go", "${base-path}/environ/internal/guest/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/environ/internal/guest
            - github.com/troupe-run/troupe/internal/kit/retry
          deny: [{pkg: github.com/troupe-run/troupe, desc: the client pulls in nothing of the server}]
        actors:
          files: ["${base-path}/actors/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/troupe-run/troupe/internal/kit
            - github.com/troupe-run/troupe/engine
            - github.com/troupe-run/troupe/cluster
            - github.com/troupe-run/troupe/actors
          deny: [{pkg: github.com/troupe-run/troupe, desc: actors import only kit and engine and cluster}]
        kinds:
          files: ["${base-path}/actors/internal/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/actors/internal/location, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/outbox, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/items, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/behaviour, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/robot, desc: kinds reach each other by address}
        gateway:
          files: ["${base-path}/internal/gateway/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/internal/compat, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/send, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/observe, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/node, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/test, desc: a folder imports only those above it}
        compat:
          files: ["${base-path}/internal/compat/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/internal/send, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/observe, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/node, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/test, desc: a folder imports only those above it}
        send:
          files: ["${base-path}/internal/send/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/internal/observe, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/node, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/test, desc: a folder imports only those above it}
        observe:
          files: ["${base-path}/internal/observe/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/internal/node, desc: a folder imports only those above it}
            - {pkg: github.com/troupe-run/troupe/internal/test, desc: a folder imports only those above it}
        node:
          files: ["${base-path}/internal/node/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/internal/test, desc: a folder imports only those above it}
        internal:
          files: ["${base-path}/internal/**"]
          list-mode: lax
          deny: [{pkg: github.com/troupe-run/troupe/cmd, desc: nothing imports the commands}]
        examples:
          files: ["${base-path}/examples/**", "!$test"]
          list-mode: lax
          deny: [{pkg: github.com/troupe-run/troupe/internal, desc: examples use public packages only}]
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: (_test\.go|^environ/aktor/.*|^examples/.*)$
        linters: [forbidigo]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/troupe-run/troupe]
