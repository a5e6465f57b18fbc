# troupe test examples/behaviours
kind: test
name: motion turns on the light at its camera
steps:
  - emit: {from: behaviour/motion, type: motion_logged, params: {camera: gate, frame: 1}}
    expect:
      actions:
        - publish: {topic: lights/gate, payload: {state: "on"}}
