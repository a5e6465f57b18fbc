package project

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
)

// location is all that the documents of one name declare.
type location struct {
	name            string
	at              place
	topics, parents names
	// entries has rules and facts together, since they share their ids.
	entries map[string]entry
}

// names is a list that several documents may add to. It is nil if none has it,
// and the cluster's is then left alone.
type names struct {
	list []string
	at   place
}

// entry is a rule or a fact.
type entry struct {
	member
	// section is "rules" or "facts".
	section string
	json    jsontext.Value
}

func (loc *location) address() string { return "location/" + loc.name }

func (loc *location) section(name string) map[string]jsontext.Value {
	section := make(map[string]jsontext.Value)
	for id, e := range loc.entries {
		if e.section == name {
			section[id] = e.json
		}
	}
	return section
}

func (l *loader) addLocation(doc place) error {
	loc, err := l.locationOf(doc)
	if err != nil {
		return err
	}
	for _, m := range doc.members() {
		switch m.name() {
		case "kind", "name", "$schema":
		case "topics":
			err = loc.topics.add(m, func(filter string) error { return cluster.Grant{filter}.Check("topics") })
		case "parents":
			err = loc.parents.add(m, func(name string) error { return cluster.CheckAddress("the parent", name) })
		case "rules", "facts":
			err = l.addEntries(loc, m)
		case "try":
			err = l.addSamples(m.value)
		default:
			err = m.unknown("a location", "kind", "name", "topics", "parents", "rules", "facts", "try")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) locationOf(doc place) (*location, error) {
	at, err := doc.needs("a location", "name")
	if err != nil {
		return nil, err
	}
	name, err := at.address("the name")
	if err != nil {
		return nil, err
	}
	if l.byName[name] == nil {
		l.byName[name] = &location{name: name, at: at, entries: make(map[string]entry)}
		l.locations, l.parts["location/"+name] = append(l.locations, l.byName[name]), true
	}
	return l.byName[name], nil
}

func (n *names) add(m member, check func(string) error) error {
	if m.value.isNull() {
		// In YAML, "topics: #" is a comment.
		return m.key.errorf(`%s has no value; write [] for none, and put quotes around "#"`, m.name())
	}
	if n.list == nil {
		n.list, n.at = []string{}, m.key
	}
	for _, item := range m.value.list() {
		name, err := item.text("each of the " + m.name())
		if err != nil {
			return err
		}
		if err := check(name); err != nil {
			return item.errorf("%w", err)
		}
		if !slices.Contains(n.list, name) {
			n.list = append(n.list, name)
		}
	}
	return nil
}

func (l *loader) addEntries(loc *location, section member) (err error) {
	if section.value.node.Kind != yaml.MappingNode && !section.value.isNull() {
		return section.key.errorf("%s must be a mapping by id", section.name())
	}
	for _, m := range section.value.members() {
		e := entry{member: m, section: section.name()}
		switch earlier, taken := loc.entries[m.name()]; {
		case m.name() == "":
			return m.key.errorf("an id must not be empty")
		case taken:
			return m.key.errorf("the location %s has the id %q already, among the %s at %s", loc.name, m.name(), earlier.section, earlier.key)
		case m.value.node.Kind != yaml.MappingNode:
			return m.key.errorf("%s.%s must be a mapping", e.section, m.name())
		case e.section == "rules":
			if m.value, err = l.withScripts(m.value, scriptHolders); err == nil {
				err = refuseSlips(e.value)
			}
			if err != nil {
				return err
			}
		}
		if e.json, err = m.value.json(); err != nil {
			return err
		}
		loc.entries[m.name()] = e
	}
	return nil
}

// sortByAncestry also finds the cycles that a dry run cannot, because it sees
// the new parents of one location at a time.
func (l *loader) sortByAncestry() (err error) {
	l.locations, err = inOrder(l.locations, func(name string) *location { return l.byName[name] },
		func(loc *location) (string, names) { return loc.name, loc.parents }, "parents: %s is a cycle, and no location can be its own ancestor")
	return err
}
