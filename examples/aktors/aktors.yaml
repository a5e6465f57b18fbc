# troupe run examples/aktors
kind: aktor
id: counter
script: counter.js
---
kind: aktor
id: night-light
script: night-light.js
config: {lamp: hall/lamp/set, seconds: 60}
after: [counter]
try:
  about: Motion turns the hall's lamp on for a minute
  topic: hall/motion
  payload: {occupancy: true}
---
kind: location
name: hall
topics: [hall/motion]
rules:
  silent:
    nosignal: {reportInterval: 86400, checkInterval: 1440}
    action:
      type: publish
      parameters: {topic: alerts/hall, payload: the motion sensor has been silent for a day}
