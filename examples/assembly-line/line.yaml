# Files of meter readings go through an assembly line:
#
#   accept ─ checksum ─┬─ count ────┬─ approve
#                      └─ validate ─┘
#                            └─ (failed) repair, which adds a mended copy
#
# An item's id is the path of its file. Start the line with
#
#   troupe run examples/assembly-line
#
# and look at it with "troupe robots", "troupe items" and "troupe items show files/dairy.csv".

kind: location
name: office
topics: [$events/approved]
rules:
  deliver:
    schedule: +1s
    action:
      type: item
      parameters: {id: files, types: [folder]}
  announce:
    when:
      pattern: {params: {id: "?file", outcome: success, details: "?summary"}}
    action:
      code: console.log("APPROVED", file + ":", summary)
---
kind: robot
name: accept
event: listed
trigger: {types: [folder], future: [listed]}
work:
  command: [sh, accept.sh]
---
kind: robot
name: checksum
event: checksummed
trigger: {types: [readings], future: [checksummed]}
work:
  command: [sh, checksum.sh]
concurrency: 4
retries: 2
---
kind: robot
name: count
event: counted
trigger: {types: [readings], success: [checksummed], future: [counted]}
work:
  command: awk 'END { print NR - 1 }' <"$ITEM_ID"
  dir: .
concurrency: 4
---
kind: robot
name: validate
event: validated
trigger: {types: [readings], success: [checksummed], future: [validated]}
work:
  command: awk -f validate.awk <"$ITEM_ID"
concurrency: 4
timeout: 30s
---
kind: robot
name: approve
event: approved
trigger: {types: [readings], success: [counted, validated], future: [approved]}
work:
  script: approve.js
---
# A copy that fails too is not of the type "original", and waits for a person.
kind: robot
name: repair
event: repaired
trigger: {types: [readings, original], failure: [validated], future: [repaired]}
work:
  command: [sh, repair.sh]
