# troupe test examples/meter
kind: test
name: an overload raises an alert
steps:
  - emit: {from: meter, type: overload, params: {meter: kitchen, watts: 5200}}
    expect:
      actions:
        - publish: {topic: alerts/power, payload: {meter: kitchen, watts: 5200}}
