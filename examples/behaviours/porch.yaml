# What becomes of the events that the behaviour in motion/ emits. demo.sh does not need it.
kind: location
name: porch
topics: [$events/motion_logged]
rules:
  light:
    when:
      pattern: {params: {camera: "?camera"}}
    action:
      type: publish
      parameters: {topic: "lights/${camera}", json: {state: "on"}}
