kind: location
name: home
topics: [in]
facts: {a: {n: 12345678901234567890}}
rules:
  copy:
    when: {n: "?n"}
    condition: {code: n > 0}
    action: {type: publish, parameters: {topic: out, json: {list: ["${n}"]}}}
  broken: {when: {breaks: true}, action: nothing.here}
  tick: {schedule: "@hourly", action: {type: emit, parameters: {type: tick}}}
---
kind: test
name: a value differs, among actions that agree
steps:
  - event: [{n: 1}, {n: 2}, {n: 3}]
    expect: {actions: [publish: {topic: out}, publish: {json: {list: [5]}}, publish: {json: {list: [3]}}]}
---
kind: test
name: a rule does not fire
steps: [{event: {n: 0}, expect: {fired: [copy]}}]
---
kind: test
name: nobody listens
steps: [{publish: {topic: inn}, expect: {actions: []}}]
---
kind: test
name: too many, also from a step without an expect
steps: [wait: 2d, expect: {actions: [{emit: {}, times: 5}]}]
---
kind: test
name: a rule fails after the last expect
steps:
  - expect: {actions: []}
  - event: {breaks: true}
---
kind: test
name: facts differ
steps: [expect: {facts: {a: {n: 12345678901234567891}, b: {}}}]
---
kind: test
name: a fact is there
steps: [expect: {facts: {a: null}}]
---
kind: test
name: a step is refused
steps: [request: {name: rule_disable, params: {id: tik}}, expect: {fired: []}]
---
kind: test
name: time goes back
steps: [wait: 1s, until: 2024-01-01T00:00:00Z, expect: {fired: []}]
