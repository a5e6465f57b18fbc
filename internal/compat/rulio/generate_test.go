package rulio_test

import (
	"fmt"
	"math/rand/v2"
)

type step struct {
	path   string
	params object
}

// story is a scenario in the making.
type story struct {
	*dice
	// family is a location and those that it may inherit from. Each has at
	// most one parent, since Rulio takes a diamond for duplicate ids and
	// overflows its stack on a cycle.
	family        []string
	facts, events []object
	triggers      map[string]object // by id of rule
	steps         []step
}

// generate returns scenario n of a seed. run is only part of its locations' names.
func generate(seed uint64, n int, run string) []step {
	s := &story{dice: &dice{Rand: rand.New(rand.NewPCG(seed, uint64(n)))}, triggers: map[string]object{}}
	for _, name := range []string{"child", "parent", "grandparent"}[:pick(s.dice, 1, 1, 2, 3)] {
		s.family = append(s.family, fmt.Sprint(run, "-", n, "-", name))
	}
	for range 3 {
		s.events = append(s.events, s.document(forRules, 2))
	}
	for range 5 {
		s.addFact()
	}
	for i := range len(s.family) - 1 {
		s.send("parents", i, object{"set": encode(s.family[i+1 : i+2])})
	}
	for range 4 {
		s.addRule()
	}
	for range 24 {
		pick(s.dice, s.ingest, s.ingest, s.ingest, s.ingest, s.evaluate, s.addFact, s.addRule,
			s.byID, s.byID, s.search, s.query, s.match, s.look, s.rearrange)()
	}
	for i := range s.family {
		s.send("admin/size", i, object{})
		s.send("facts/search", i, object{"pattern": object{"seen": "?by"}})
		s.send("admin/delete", i, object{})
	}
	return s.steps
}

func (s *story) send(route string, member int, params object) {
	params["location"] = s.family[member]
	s.steps = append(s.steps, step{pick(s.dice, "/api", "") + "/loc/" + route, params})
}

func (s *story) member() int { return pick(s.dice, 0, s.IntN(len(s.family))) }

// id tells facts from rules, because Rulio fails every later event once a fact
// has replaced a rule. It tells locations apart, because Rulio lets pass the
// duplicate ids of facts that its manual calls an error.
func (s *story) id(kind string, member int) string { return fmt.Sprint(kind, member, "-", s.IntN(4)) }

func (s *story) addFact() {
	member, fact := s.member(), s.document(forFacts, 2)
	s.facts = append(s.facts, fact)
	stored := decode(encode(fact)).(object)
	if s.oneIn(3) {
		stored["deleteWith"] = some(s.dice, 1, 2, s.id("fact", member), s.id("rule", member))
	}
	params := object{"id": s.id("fact", member), "fact": stored}
	if len(s.steps) > 10 && s.oneIn(3) {
		params["pattern"] = s.factPattern()
		s.send("facts/replace", member, params)
	} else {
		s.send("facts/add", member, params)
	}
}

func (s *story) factPattern() object { return s.pattern(forFacts, pick(s.dice, s.facts...), "") }

// rule makes actions serial wherever two could share their bindings. Rulio
// would run them at once, and crash now and then on the map that both write.
func (s *story) rule(trigger object) object {
	rule := object{"when": object{"pattern": trigger}}
	if s.oneIn(4) {
		rule["action"] = pick(s.dice, s.action(), s.action(), failing)
		return rule
	}
	if !s.oneIn(5) {
		rule["condition"] = s.condition(s.facts, 3)
	}
	rule["policies"] = object{"serialActions": true}
	rule["actions"] = some(s.dice, 1, 3, s.action(), s.action(), s.action())
	return rule
}

var failing = object{"code": "throw new Error('failed')"}

// addRule gives an id the same trigger each time. Rulio leaves the old one in
// its index, and once the rule is removed it fails each event that this matches.
func (s *story) addRule() {
	member := s.member()
	id := s.id("rule", member)
	if s.triggers[id] == nil {
		s.triggers[id] = s.pattern(forRules, pick(s.dice, s.events...), "")
	}
	rule := s.rule(s.triggers[id])
	if s.oneIn(5) {
		rule["deleteWith"] = []any{s.id("fact", member)}
	}
	s.send("rules/add", member, object{"id": id, "rule": rule})
}

func (s *story) ingest() {
	event := pick(s.dice, s.events...)
	if s.oneIn(5) {
		event = s.document(forRules, 2)
	}
	s.send("events/ingest", s.member(), object{"event": event})
}

// evaluate is the only place for a rule that ends its event with an error,
// since Rulio then skips whichever other rules it has not come to.
func (s *story) evaluate() {
	event := s.document(forFacts, 2)
	rule := s.rule(s.pattern(forFacts, event, ""))
	// Rulio gives such a rule no Env.Search, Env.Location and so on, until it has looked for a fact.
	parts := []any{object{"not": object{"pattern": object{"never": 1}}}}
	if condition := rule["condition"]; condition != nil {
		parts = append(parts, condition)
	}
	rule["condition"] = object{"and": parts}
	switch s.IntN(8) {
	case 0:
		rule["condition"] = object{"code": "undeclared"}
	case 1:
		delete(rule, "action")
		rule["actions"], rule["policies"] = []any{s.action(), failing, s.action()}, object{"serialActions": true}
	}
	event["evaluate!"] = rule
	if s.oneIn(5) {
		delete(event, "evaluate!")
		event["trigger!"] = s.id("rule", 0)
	}
	s.send("events/ingest", 0, object{"event": event})
}

func (s *story) byID() {
	member := s.member()
	switch s.IntN(3) {
	case 0:
		s.send(pick(s.dice, "facts/get", "facts/rem"), member, object{"id": s.id("fact", member)})
	case 1:
		s.send(pick(s.dice, "facts/get", "facts/rem", "rules/rem", "rules/rem"), member, object{"id": s.id("rule", member)})
	default:
		id := s.id("rule", s.member())
		route := pick(s.dice, "rules/disable", "rules/disable", "rules/enabled")
		s.send(route, member, object{"id": id})
		if route == "rules/disable" && s.oneIn(2) { // Rulio refuses to enable what is enabled
			s.ingest()
			s.send("rules/enable", member, object{"id": id})
		}
	}
}

func (s *story) search() {
	s.send(pick(s.dice, "facts/search", "facts/search", "facts/take"), s.member(), object{"pattern": s.factPattern(), "inherited": s.oneIn(2)})
}

func (s *story) query() { s.send("facts/query", s.member(), object{"query": s.condition(s.facts, 3)}) }

func (s *story) match() {
	doc := s.document(forMatch, 2)
	params := object{"pattern": s.pattern(forMatch, doc, ""), pick(s.dice, "fact", "event"): doc}
	s.steps = append(s.steps, step{"/api/sys/util/match", params})
}

func (s *story) look() {
	s.send(pick(s.dice, "rules/list", "rules/list", "admin/size", "parents"), s.member(), object{"inherited": s.oneIn(2)})
}

func (s *story) rearrange() {
	member := s.member()
	if s.oneIn(6) {
		s.send("admin/clear", member, object{})
		return
	}
	parents := s.family[member+1:]
	s.send("parents", member, object{"set": encode(some(s.dice, 0, min(1, len(parents)), append([]string{}, parents...)...))})
}
