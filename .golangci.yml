version: "2"

linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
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
    gocyclo:
      min-complexity: 20
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Which folder may import which: the table in docs/architecture.md.
      rules:
        engine:
          files: ["${base-path}/engine/**"]
          list-mode: lax
          allow: [github.com/troupe-run/troupe/engine]
          deny: [{pkg: github.com/troupe-run/troupe, desc: engine stands alone}]
        cluster:
          files: ["${base-path}/cluster/**"]
          list-mode: lax
          allow: [github.com/troupe-run/troupe/cluster]
          deny: [{pkg: github.com/troupe-run/troupe, desc: cluster stands alone}]
        environ:
          files: ["${base-path}/environ/**", "!$test"]
          list-mode: lax
          allow: [github.com/troupe-run/troupe/environ, github.com/troupe-run/troupe/cluster]
          deny: [{pkg: github.com/troupe-run/troupe, desc: environ imports only cluster}]
        sdk:
          files: ["${base-path}/environ/aktor/*.go", "${base-path}/environ/internal/guest/*.go", "!$test"]
          list-mode: lax
          allow: [github.com/troupe-run/troupe/environ/internal/guest]
          deny: [{pkg: github.com/troupe-run/troupe, desc: the client pulls in nothing of the server}]
        actors:
          files: ["${base-path}/actors/**", "!$test"]
          list-mode: lax
          allow: [github.com/troupe-run/troupe/actors, github.com/troupe-run/troupe/cluster, github.com/troupe-run/troupe/engine]
          deny: [{pkg: github.com/troupe-run/troupe, desc: actors import only engine and cluster}]
        kinds:
          files: ["${base-path}/actors/internal/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/troupe-run/troupe/actors/internal/location, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/outbox, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/items, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/behaviour, desc: kinds reach each other by address}
            - {pkg: github.com/troupe-run/troupe/actors/internal/robot, desc: kinds reach each other by address}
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

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/troupe-run/troupe]
