# What becomes of the overloads that the aktor in main.go emits.
kind: location
name: switchboard
topics: [$events/overload]
rules:
  warn:
    when:
      pattern: {params: {meter: "?meter", watts: "?watts"}}
    action:
      type: publish
      parameters: {topic: alerts/power, json: {meter: "${meter}", watts: "${watts}"}}
