# troupe test examples/fiware
kind: test
name: a bed that falls silent is reported, and one that goes on is not
steps:
  - event:
      - {id: roses, type: Bed, moisture: 35}
      - {id: tulips, type: Bed, moisture: 41}
  - wait: 2s
  - event: {id: roses, type: Bed, moisture: 34}
    expect:
      actions: []
  - wait: 2s
    expect:
      actions:
        - publish: {topic: alerts/parks/tulips, payload: {silent: true, last: 41}}
      logs: [tulips has gone silent]
