package rulio_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
)

// dice draws facts, events, patterns and conditions. The vocabulary is small so
// that they often match.
type dice struct {
	*rand.Rand
	fresh int // property variables so far
}

// use is what a document or pattern is for, since Rulio's indexes each lose
// matches that its manual promises.
type use int

const (
	forRules use = iota // goes through the rule index
	forFacts            // goes through the fact index
	forMatch            // goes through neither
)

func (d *dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d *dice, items ...T) T { return items[d.IntN(len(items))] }

func some[T any](d *dice, least, most int, items ...T) []T {
	d.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:least+d.IntN(most-least+1)]
}

func (d *dice) scalar() any {
	return pick[any](d, "on", "on", "off", "año", "", 1, 1, 2, 2.5, 0, true, false, nil)
}

func (d *dice) set(u use) []any {
	switch {
	case u != forRules && d.oneIn(3):
		// The rule index refuses an array that it cannot sort.
		return some[any](d, 0, 3, "on", 1, true, nil, object{"a": d.scalar()}, object{"b": "on", "a": 1}, []any{1, 2})
	case u == forMatch && d.oneIn(4):
		// Elsewhere a variable could carry this into a pattern, where Rulio wants
		// a repeated item twice and yet counts it once in the data.
		return []any{"on", "off", "on"}
	case d.oneIn(2):
		return some[any](d, 0, 3, 1, 2, 2.5)
	default:
		return some[any](d, 0, 3, "on", "off", "año")
	}
}

// document has scalars under "a", "b" and "c", a set under "tags" and another
// document under "in".
func (d *dice) document(u use, depth int) object {
	doc := object{}
	for _, key := range some(d, 2, 5, "a", "b", "c", "tags", "in") {
		switch {
		case key == "tags":
			doc[key] = d.set(u)
		case key != "in":
			doc[key] = d.scalar()
		case depth > 0:
			doc[key] = d.document(u, depth-1)
		}
	}
	return doc
}

func (d *dice) variable() string { return pick(d, "?x", "?x", "?y", "?z", "?") }

// pattern returns one that is likely to match doc.
//
// A variable that may take an array or object has a name of its own. Were it
// repeated in one pattern, Rulio's answer would hang on the order of a Go map.
func (d *dice) pattern(u use, doc object, path string) object {
	p := object{}
	for _, key := range some(d, 1, min(2, len(doc)), slices.Sorted(maps.Keys(doc))...) {
		switch v := doc[key].(type) {
		case object:
			p[key] = d.objectPattern(u, v, path+key)
		case []any:
			p[key] = d.setPattern(u, v, path+key)
		default:
			p[key] = pick[any](d, v, v, d.variable(), d.variable(), d.variable(), d.variable(), d.scalar())
		}
	}
	if u == forMatch && d.oneIn(3) { // both indexes insist on the key of an optional variable
		p[pick(d, "a", "absent")] = "??" + path + "maybe"
	}
	return p
}

func (d *dice) objectPattern(u use, doc object, path string) any {
	switch {
	case d.oneIn(4):
		return "?" + path
	case u != forRules && d.oneIn(4):
		// The rule index skips a property variable wherever another rule names the
		// key. It is fresh because Rulio binds one anew, whatever it held.
		d.fresh++
		return object{fmt.Sprint("?key", d.fresh): pick[any](d, fmt.Sprint("?under", d.fresh), "on", 1)}
	case u != forRules && d.oneIn(8): // the rule index loses a pattern that ends in {}
		return object{}
	default:
		return d.pattern(u, doc, path)
	}
}

func (d *dice) setPattern(u use, set []any, path string) any {
	if d.oneIn(4) && (u != forMatch || len(set) < 3) {
		return "?" + path
	}
	var items []any
	if len(set) > 0 && d.oneIn(2) {
		items = append(items, pick(d, set...))
	}
	if len(items) > 0 {
		if _, text := items[0].(string); d.oneIn(2) || u == forRules && !text { // it could not sort [1, "?x"]
			return items
		}
	}
	// Rulio allows one variable in an array.
	if u == forRules {
		return append(items, d.variable())
	}
	return append(items, pick[any](d, "?item"+path, "?item"+path, "?", object{"a": d.variable()}))
}

// condition never has the value 0 or "", which Rulio takes for true, and no
// script tells null from undefined, which Rulio makes of it.
func (d *dice) condition(facts []object, depth int) object {
	parts := func() (list []any) {
		for range pick(d, 0, 1, 2, 2, 2, 2, 3, 3) {
			list = append(list, d.condition(facts, depth-1))
		}
		return list
	}
	switch kind := d.IntN(10); {
	case depth > 0 && kind < 3:
		return object{"and": append([]any{}, parts()...)}
	case depth > 0 && kind < 5:
		return object{"or": append([]any{}, parts()...), "shortCircuit": d.oneIn(2)}
	case depth > 0 && kind < 6:
		return object{"not": d.condition(facts, depth-1)}
	case d.oneIn(4):
		return object{"code": pick(d,
			"typeof x === 'number' && x > 1", "typeof y !== 'string' || y.length === 2", "typeof x === 'string' ? x + '!' : null",
			"({w: typeof z === 'string' ? z : 'none'})", "({y: 'on'})", "var n = 1; n + 1", "[]", "undefined", "true", "false")}
	default:
		return object{"pattern": d.pattern(forFacts, pick(d, facts...), "")}
	}
}

func (d *dice) action() object {
	return object{"code": pick(d,
		"ruleId + ' at ' + location",
		"[typeof x === 'string' || typeof x === 'number' ? x : '-', typeof w].join('|')",
		"({rule: ruleId, keys: Object.keys(event).sort().join(), here: Env.Location})",
		"Object.keys(Env.bindings).sort().join()",
		"Env.Search({a: '?found'}).Found.length",
		"Env.Query({pattern: {b: '?found'}}).Bss.length",
		"Env.AddFact('seen-' + location + ruleId, {seen: ruleId})", // which no rule reads, since Rulio runs them in any order
		"Env.match({a: '?found'}, event).length",
		"Env.out(ruleId)", // as the last value; Rulio drops any other that goes to Env.out
		"1 / 4", "null")}
}
