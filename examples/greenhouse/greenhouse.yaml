# Zigbee sensors report on each bed. The rules work the vent, and raise an alert
# when a bed is too hot or too cold.
kind: location
name: greenhouse

# Each message on these topics is an event, with its topic bound as ?topic.
topics: [zigbee2mqtt/+]

# Limits are facts, so they can be changed while the rules run.
facts:
  tomatoes: {bed: tomatoes, sensor: zigbee2mqtt/tomatoes, min: 10, max: 35}
  seedlings: {bed: seedlings, sensor: zigbee2mqtt/seedlings, min: 15, max: 30}
  vent: {vent: roof-vent, follows: zigbee2mqtt/tomatoes, open_above: 28, close_below: 25}

rules:
  reading:
    when:
      pattern: {temperature: "?temperature"}
    condition:
      pattern: {sensor: "?topic", bed: "?bed"}
    action:
      code: console.log(`${bed} at ${temperature} °C`)

  # The gap between its two limits keeps the vent from flapping.
  open-vent:
    when:
      pattern: {temperature: "?temperature"}
    condition:
      and:
        - pattern: {follows: "?topic", vent: "?vent", open_above: "?limit"}
        - code: temperature > limit
        - not: {pattern: {opened: "?vent"}}
    actions:
      - code: |
          Env.AddFact(`opened/${vent}`, {opened: vent})
          console.log(`opening ${vent}`)
      - type: publish
        parameters: {topic: "zigbee2mqtt/${vent}/set", json: {state: OPEN}}

  close-vent:
    when:
      pattern: {temperature: "?temperature"}
    condition:
      and:
        - pattern: {follows: "?topic", vent: "?vent", close_below: "?limit"}
        - code: temperature !== null && temperature < limit
        - pattern: {opened: "?vent"}
    actions:
      - code: |
          Env.RemFact(`opened/${vent}`)
          console.log(`closing ${vent}`)
      - type: publish
        parameters: {topic: "zigbee2mqtt/${vent}/set", json: {state: CLOSE}}

  # One alert, not one for each reading: alert.js leaves a fact that says so.
  alert:
    when:
      pattern: {temperature: "?temperature"}
    condition:
      and:
        - pattern: {sensor: "?topic", bed: "?bed", min: "?min", max: "?max"}
        - code: temperature !== null && (temperature < min || temperature > max)
        - not: {pattern: {alerted: "?bed"}}
    actions:
      - script: alert.js
      - type: publish
        parameters:
          topic: alerts/greenhouse/${bed}
          json: {bed: "${bed}", temperature: "${temperature}", min: "${min}", max: "${max}"}

  recovered:
    when:
      pattern: {temperature: "?temperature"}
    condition:
      and:
        - pattern: {sensor: "?topic", bed: "?bed", min: "?min", max: "?max"}
        - code: temperature >= min + 1 && temperature <= max - 1
        - pattern: {alerted: "?bed"}
    action:
      code: |
        Env.RemFact(`alerted/${bed}`)
        console.log(`${bed} back to normal`)

# "troupe run" prints this message as a command to paste.
try:
  about: To overheat the tomatoes and raise an alert, paste this into another terminal
  topic: zigbee2mqtt/tomatoes
  payload: {temperature: 41.5, humidity: 38, battery: 97, linkquality: 120}
