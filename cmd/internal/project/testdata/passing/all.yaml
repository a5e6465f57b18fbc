kind: location
name: estate
facts:
  limit: {limit: 30}
rules:
  hot:
    when: {temp: "?t"}
    condition: {and: [{pattern: {limit: "?l"}}, {code: t > l}]}
    action: {type: emit, parameters: {type: hot, params: {at: "${location}", t: "${t}"}}}
---
kind: location
name: barn
parents: [estate]
topics: [barn/+]
---
kind: location
name: desk
topics: [$events/hot]
rules:
  log:
    when: {params: {at: "?at"}}
    action: {type: request, parameters: {address: location/archive, name: fact_add, params: {id: "${at}", fact: {hot: true, ttl: 1h}}}}
---
kind: location
name: archive
---
kind: location
name: clock
rules:
  morning:
    schedule: 30 6 * * MON-FRI
    timezone: Europe/Madrid
    action: new Date().toISOString()
---
kind: location
name: stream
rules:
  mean:
    text: select avg(cast(v?, double)) as mean from iotEvent(type = 'meter')#time_batch(1 min) having count(*) > 0
    action: {type: publish, parameters: {topic: mean, payload: "${mean}"}}
  silent:
    nosignal: {type: pump, attribute: flow, reportInterval: 300, checkInterval: 60}
    action: {type: sms, parameters: {to: "+34600111222", body: "${id} is silent"}}
  paced:
    when: {alarm: true}
    action: {type: email, interval: 1h, parameters: {to: "a@example.org, b@example.org", from: c@example.org, subject: "Alarm at ${id}", body: Come}}
  valve:
    when: {dry: true}
    action: {type: update, parameters: {attributes: [{name: valve, value: open}]}}
  weather:
    when: {city: "?city"}
    action: JSON.parse(Env.get("https://weather.example/" + city)).temp
---
kind: location
name: echo
topics: [echo]
rules:
  again: {when: {}, action: {type: publish, parameters: {topic: echo}}}
---
kind: test
name: an inherited rule feeds another location, which writes to a third
location: archive
without: clock
steps:
  - publish: {topic: barn/north, payload: {temp: 31.0}}
    expect:
      fired: [{rule: hot, location: barn}, log]
      actions:
        - {emit: {type: hot, params: {at: barn, t: 31}}, location: barn}
        - request: {address: location/archive, name: fact_add}
      facts: {barn: {hot: true, expires: "?", other: null}}
  - wait: 1h
    expect: {facts: {barn: null}}
---
kind: test
name: the last test left nothing, and a parent's new fact is seen
steps:
  - {location: archive, expect: {facts: {barn: null}}}
  - {location: estate, facts: {limit: {limit: 40}}}
  - {location: barn, event: {temp: 35}, expect: {fired: []}}
---
kind: test
name: a rule is disabled in one location
location: barn
steps:
  - request: {name: rule_disable, params: {id: hot}}
  - {event: {temp: 35}, expect: {fired: []}}
  - {location: estate, event: {temp: 35}, expect: {fired: [hot, log]}}
---
kind: test
name: a schedule runs at each of its times, through a change of the clocks
start: 2024-03-29T00:00:00+01:00
steps:
  - wait: 3d12h
    expect: {values: ["2024-03-29T05:30:00.000Z", "2024-04-01T04:30:00.000Z"]}
  - until: 2024-04-29T00:00:00Z
    expect: {fired: [{rule: morning, times: 19}]}
---
kind: test
name: a window closes on time
location: stream
steps:
  - event: [{type: meter, v: 1}, {type: meter, v: 4}]
  - {wait: 59s, expect: {actions: []}}
  - {wait: 1s, expect: {actions: [publish: {topic: mean, payload: 2.5}]}}
---
kind: test
name: silence is noticed
location: stream
steps:
  - event: {id: p1, type: pump, flow: 3}
  - {wait: 299s, expect: {actions: []}}
  - {wait: 2s, expect: {actions: [sms: {to: +34600111222, body: p1 is silent}]}}
---
kind: test
name: an interval holds for each entity
location: stream
steps:
  - event: [{id: a, alarm: true}, {id: a, alarm: true}, {id: b, alarm: true}]
  - wait: 1h
  - event: {id: a, alarm: true}
    expect:
      actions:
        - email: {subject: Alarm at a, to: "a@example.org, b@example.org"}
        - email: {subject: Alarm at b}
        - email: {subject: Alarm at a, body: Come}
---
kind: test
name: an update is shown by its attributes
location: stream
steps:
  - {event: {id: bed, type: Bed, dry: true}, expect: {actions: [update: {id: bed, attributes: {valve: open}}]}}
---
kind: test
name: a call gets the test's answer
location: stream
answers:
  - {url: "https://weather.example/*", body: {temp: 12345678901234567890}}
steps:
  - event: {city: oslo}
    expect:
      calls: [{method: GET, url: "https://weather.example/oslo"}]
      values: [12345678901234567890]
---
kind: test
name: a loop is cut
steps:
  - publish: {topic: echo, payload: on}
    expect:
      actions: [{publish: {payload: {value: "on"}}, times: 4}]
      failures: [loop]
