# Stands in for a real sensor. To stop it:
#   troupe request location/simulator rule_disable '{"id": "sensor"}'
kind: location
name: simulator

rules:
  sensor:
    schedule: "*/2 * * * * * *" # every two seconds
    # A condition that gives an object binds its fields as variables.
    condition:
      script: weather.js
    action:
      type: publish
      parameters:
        topic: zigbee2mqtt/tomatoes
        json: {temperature: "${temperature}", humidity: "${humidity}", battery: 97, linkquality: 120}
