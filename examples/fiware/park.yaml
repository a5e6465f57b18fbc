# The tenant with the service "city" and the path "/parks". Rules in Perseo's
# shape can be declared here as well as posted to /rules, and may have any action.
kind: location
name: fiware/city/parks

rules:
  silent-sensor:
    nosignal: {attribute: moisture, type: Bed, idRegexp: ".*", reportInterval: 3, checkInterval: 1}
    actions:
      - type: publish
        parameters: {topic: "alerts/parks/${id}", json: {silent: true, last: "${moisture}"}}
      - code: console.log("ALERT", event.id, "has gone silent")
