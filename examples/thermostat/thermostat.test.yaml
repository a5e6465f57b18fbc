# troupe test examples/thermostat
kind: test
name: the study is warmed on Friday, and not at the weekend
start: 2024-01-05T00:00:00Z
steps:
  - wait: 3d
    expect:
      actions:
        - request: {name: set, params: {celsius: 21}}
        - {request: {name: set, params: {celsius: 19}}, times: 3}
