package project

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cmd/internal/ruletest"
)

var (
	expectable  = []string{"actions", "facts", "fired", "values", "logs", "calls", "failures"}
	actionTypes = slices.Sorted(maps.Keys(ruletest.ActionFields))
	// narrowing are the fields that say whose a thing is, and how many there are.
	narrowing = []string{"rule", "location", "times"}
)

func (r *testReader) readExpectation(at place, location string) (*ruletest.Expectation, error) {
	if fields, err := at.fields("expect", expectable...); err != nil || len(fields) == 0 {
		return nil, cmp.Or(err, at.errorf(`expect is empty; to expect that nothing is sent, write "actions: []"`))
	}
	e := new(ruletest.Expectation)
	for _, m := range at.members() {
		var err error
		switch {
		case m.value.isNull():
			err = m.key.errorf("%s has no value; write [] for none", m.name())
		case m.name() == "facts":
			e.Facts, err = readFacts(m, location)
		default:
			e.Lists = append(e.Lists, ruletest.List{At: m.key.String(), Section: ruletest.Section(m.name())})
			err = r.readList(&e.Lists[len(e.Lists)-1], m.value)
		}
		if err != nil {
			return nil, err
		}
	}
	return e, nil
}

func readFacts(section member, location string) (facts []ruletest.Fact, _ error) {
	if len(section.value.members()) == 0 {
		return nil, section.key.errorf("facts must be a mapping by id, with null for one that must not be there")
	}
	for _, m := range section.value.members() {
		if !m.value.isMapping() && !m.value.isNull() {
			return nil, m.key.errorf("facts.%s must be a mapping, or null if it must not be there", m.name())
		}
		facts = append(facts, ruletest.Fact{At: m.key.String(), Location: location, ID: m.name(), Value: m.value.value()})
	}
	return facts, section.key.needsLocation(location)
}

// value returns a part of a document that is known to be sound.
func (p place) value() any {
	data, _ := p.json()
	return ruletest.Decode(data)
}

func (r *testReader) readList(list *ruletest.List, at place) error {
	for _, item := range at.list() {
		want, fields, err := readWanted(list.Section, item)
		if rule, ok := fields["rule"]; ok && err == nil {
			want.Rule, err = rule.text("the rule")
		}
		if location, ok := fields["location"]; ok && err == nil {
			want.Location, err = location.text("the location")
		}
		if err != nil {
			return err
		}
		times := 1
		if given, ok := fields["times"]; ok {
			if times, _ = strconv.Atoi(given.node.Value); times < 1 || times > ruletest.MaxSeen-len(list.Wanted) {
				return given.errorf("times must be a whole number above zero, and a list may come to %d", ruletest.MaxSeen)
			}
		}
		list.Wanted = append(list.Wanted, slices.Repeat([]ruletest.Wanted{want}, times)...)
	}
	return nil
}

// readWanted leaves the narrowing fields to its caller.
func readWanted(section ruletest.Section, at place) (want ruletest.Wanted, fields map[string]place, err error) {
	switch {
	case section == ruletest.Values:
		want.Value = at.value()
	case section == ruletest.Calls:
		want.Value, err = readWantedFields(at, "a call", ruletest.CallFields)
	case section == ruletest.Actions:
		return readAction(at)
	case section == ruletest.Fired && at.node.Kind == yaml.ScalarNode:
		want.Rule, err = at.text("a rule")
	case section == ruletest.Fired:
		fields, err = at.fields("a firing", narrowing...)
		_, missing := at.needs("a firing", "rule")
		err = cmp.Or(err, missing)
	case at.isMapping():
		err = at.errorf(`each of the %s must be text; put quotes around one that has ": "`, section)
	default:
		want.Value, err = at.text("each of the " + string(section))
	}
	return want, fields, err
}

func readAction(at place) (want ruletest.Wanted, fields map[string]place, err error) {
	form := at.errorf(`an expected action is one type with its fields, such as "publish: {topic: alerts}"; the types are %s`, strings.Join(actionTypes, ", "))
	if _, asInRules := at.member("type"); asInRules || !at.isMapping() {
		return want, nil, form
	}
	if fields, err = at.fields("an expected action", slices.Concat(actionTypes, narrowing)...); err != nil {
		return want, nil, err
	}
	kinds := slices.DeleteFunc(slices.Collect(maps.Keys(fields)), func(name string) bool { return slices.Contains(narrowing, name) })
	if len(kinds) != 1 {
		return want, nil, form
	}
	want.Kind = kinds[0]
	want.Value, err = readWantedFields(fields[want.Kind], want.Kind, ruletest.ActionFields[want.Kind])
	return want, fields, err
}

// readWantedFields takes "json" for the payload or the body, as a rule does.
func readWantedFields(at place, what string, names []string) (map[string]any, error) {
	content := slices.IndexFunc(names, func(name string) bool { return name == "payload" || name == "body" })
	if content >= 0 {
		names = append(slices.Clip(names), "json")
	}
	fields, err := at.fields(what, names...)
	wanted := make(map[string]any)
	for name, field := range fields {
		if name == "json" {
			name = names[content]
			err = cmp.Or(err, notBoth(fields, name))
		}
		if wanted[name] = field.value(); name == "to" && !field.isNull() && field.node.Kind == yaml.ScalarNode {
			wanted[name] = field.node.Value // YAML takes +34600111222 for a number
		}
	}
	return wanted, err
}

// notBoth refuses "json" beside the field that it stands for.
func notBoth(fields map[string]place, content string) error {
	if at, ok := fields["json"]; ok && fields[content].node != nil {
		return at.errorf(`give either %q or "json", not both`, content)
	}
	return nil
}
