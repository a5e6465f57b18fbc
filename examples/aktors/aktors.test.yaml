# troupe test examples/aktors
kind: test
name: a sensor that is silent for a day is reported
steps:
  - publish: {topic: hall/motion, payload: {occupancy: false}}
  - wait: 23h
    expect:
      actions: []
  - wait: 2h
    expect:
      actions:
        - publish: {topic: alerts/hall}
