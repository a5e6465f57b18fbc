name: motion
version: 1.0.0
description: Numbers the frames in which a camera has seen motion
consumes: [camera_motion]
optional: [motion_logged]
aktor: {script: main.js}
prefers:
  - {label: video=yes, bid: 10}
