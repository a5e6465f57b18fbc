# "troupe test" runs these on a virtual clock, with no server.
kind: test
name: a room above its limit raises an alert
location: home
steps:
  - publish: {topic: sensors/attic, payload: {room: attic, temp: 30}}
    expect:
      actions: []
  - publish: {topic: sensors/attic, payload: {room: attic, temp: 34}}
    expect:
      actions:
        - publish: {topic: alerts/attic, payload: {temp: 34}}
