# A location holds facts and rules. Each message on its topics is an event.
kind: location
name: home
topics: [sensors/#]

facts:
  attic: {room: attic, limit: 30}

rules:
  # "?room" is a variable: it has the same value in the event and in the fact.
  too-hot:
    when:
      pattern: {room: "?room", temp: "?temp"}
    condition:
      and:
        - pattern: {room: "?room", limit: "?limit"}
        - code: temp > limit
    actions:
      - code: console.log(`${room} is too hot, at ${temp}`)
      - type: publish
        parameters: {topic: "alerts/${room}", json: {temp: "${temp}"}}

# "troupe run" prints this message as a command to paste.
try:
  about: To overheat the attic, paste this into another terminal
  topic: sensors/attic
  payload: {room: attic, temp: 34}
