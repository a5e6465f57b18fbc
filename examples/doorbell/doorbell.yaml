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
