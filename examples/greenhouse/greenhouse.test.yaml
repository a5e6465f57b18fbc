# troupe test examples/greenhouse
kind: test
name: a hot bed raises one alert, and another after half an hour
without: [simulator]
steps:
  - publish: {topic: zigbee2mqtt/seedlings, payload: {temperature: 31}}
    expect:
      actions:
        - publish: {topic: alerts/greenhouse/seedlings, payload: {temperature: 31, max: 30}}
      facts:
        alerted/seedlings: {alerted: seedlings}
  - wait: 29m
  - publish: {topic: zigbee2mqtt/seedlings, payload: {temperature: 33}}
    expect:
      actions: []
  - wait: 1m
  - publish: {topic: zigbee2mqtt/seedlings, payload: {temperature: 32}}
    expect:
      actions:
        - publish: {topic: alerts/greenhouse/seedlings, payload: {temperature: 32}}
---
kind: test
name: a bed recovers only a degree inside its limits
without: [simulator]
steps:
  - publish:
      - {topic: zigbee2mqtt/seedlings, payload: {temperature: 9}}
      - {topic: zigbee2mqtt/seedlings, payload: {temperature: 15.5}}
    expect:
      fired: [alert, reading, reading]
  - publish: {topic: zigbee2mqtt/seedlings, payload: {temperature: 16}}
    expect:
      logs: [seedlings at 16, back to normal]
      facts:
        alerted/seedlings: null
---
kind: test
name: a sensor without a reading raises no alert
without: [simulator]
steps:
  - publish: {topic: zigbee2mqtt/tomatoes, payload: {temperature: null}}
    expect:
      actions: []
---
kind: test
name: the simulator's noon opens the vent, and its night closes it
location: greenhouse
steps:
  - wait: 30s
    expect:
      actions:
        - {publish: {topic: zigbee2mqtt/tomatoes}, rule: sensor}
        - publish: {topic: zigbee2mqtt/roof-vent/set, payload: {state: OPEN}}
        - {publish: {topic: zigbee2mqtt/tomatoes}, times: 8}
        - publish: {topic: zigbee2mqtt/roof-vent/set, payload: {state: CLOSE}}
        - {publish: {topic: zigbee2mqtt/tomatoes}, times: 6}
