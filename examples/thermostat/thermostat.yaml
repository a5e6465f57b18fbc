kind: aktor
id: thermostat
script: go:thermostat
config: {sensor: study/sensor, heater: study/heater}
try:
  about: A cold room turns study/heater on
  topic: study/sensor
  payload: {temperature: 17}
