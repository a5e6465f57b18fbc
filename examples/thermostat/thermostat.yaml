kind: aktor
id: thermostat
script: go:thermostat
config: {sensor: study/sensor, heater: study/heater}
try:
  about: A cold room turns study/heater on
  topic: study/sensor
  payload: {temperature: 17}
---
kind: location
name: study
rules:
  morning:
    schedule: 30 6 * * MON-FRI
    action:
      type: request
      parameters: {address: thermostat, name: set, params: {celsius: 21}}
  night:
    schedule: 0 22 * * *
    action:
      type: request
      parameters: {address: thermostat, name: set, params: {celsius: 19}}
