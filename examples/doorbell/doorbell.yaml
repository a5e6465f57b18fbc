# It needs paho-mqtt: apt install python3-paho-mqtt, or pip install paho-mqtt.
#
#   troupe run examples/doorbell
#   troupe request doorbell ring '{"door": "front"}'
kind: aktor
id: doorbell
script: doorbell.py
interpreter: python3
config: {tune: westminster}
heartbeat: 5s
---
kind: location
name: porch
topics: [buttons/+]
rules:
  ring:
    when:
      pattern: {action: single, door: "?door"}
    action:
      type: request
      parameters: {address: doorbell, name: ring, params: {door: "${door}"}}
try:
  about: A press of the button rings
  topic: buttons/front
  payload: {action: single, door: front}
