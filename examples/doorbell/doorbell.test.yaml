# troupe test examples/doorbell
kind: test
name: a press rings, and a report of the battery does not
steps:
  - publish:
      - {topic: buttons/front, payload: {battery: 80, door: front}}
      - {topic: buttons/back, payload: {action: single, door: back}}
    expect:
      actions:
        - request: {address: doorbell, name: ring, params: {door: back}}
