# troupe test examples/assembly-line
kind: test
name: the office delivers the folder once
steps:
  - wait: 1h
    expect:
      actions:
        - item: {id: files, types: [folder]}
---
kind: test
name: only an approval that succeeded is announced
steps:
  - emit:
      - {from: service/items, type: approved, params: {id: a.csv, outcome: failure, details: no readings}}
      - {from: service/items, type: approved, params: {id: b.csv, outcome: success, details: 3 readings}}
    expect:
      logs: ["APPROVED b.csv: 3 readings"]
