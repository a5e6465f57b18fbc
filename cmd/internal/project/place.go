package project

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/document"
)

// place is a value in a document, and where it was written.
type place struct {
	// file is within the folder, and shown is its path for the user.
	file, shown string
	node        *yaml.Node
}

func (p place) String() string { return p.shown + ":" + strconv.Itoa(p.node.Line) }

func (p place) errorf(format string, args ...any) error {
	return located{fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))}
}

func (p place) json() (jsontext.Value, error) {
	data, err := document.JSON(p.node)
	if err != nil {
		return nil, document.InFile(p.shown, err)
	}
	return data, nil
}

// at returns the place of a node of the same file, or of what it is an alias of.
func (p place) at(node *yaml.Node) place {
	if p.node = node; node.Kind == yaml.AliasNode {
		p.node = node.Alias
	}
	return p
}

func (p place) isNull() bool { return p.node.ShortTag() == "!!null" }

func (p place) isMapping() bool { return p.node.Kind == yaml.MappingNode }

type member struct{ key, value place }

func (m member) name() string { return m.key.node.Value }

// members returns those of a mapping: its own, then those that "<<" merges in.
func (p place) members() (members []member) {
	named, merged := make(map[string]bool), make(map[*yaml.Node]bool)
	var collect func(place)
	collect = func(from place) {
		if from.node.Kind != yaml.MappingNode || merged[from.node] {
			return
		}
		merged[from.node] = true
		var merges []place
		for pair := range slices.Chunk(from.node.Content, 2) {
			switch m := (member{p.at(pair[0]), p.at(pair[1])}); {
			case m.key.node.ShortTag() == "!!merge":
				merges = append(merges, m.value.list()...)
			case !named[m.name()]:
				named[m.name()], members = true, append(members, m)
			}
		}
		for _, merge := range merges {
			collect(merge)
		}
	}
	collect(p)
	return members
}

func (p place) member(name string) (place, bool) {
	for _, m := range p.members() {
		if m.name() == name {
			return m.value, true
		}
	}
	return p, false
}

// list returns the items of a sequence. Anything else is a list of itself, and
// null, like a member that is missing, is the empty one.
func (p place) list() (items []place) {
	if p.node == nil {
		return nil
	}
	if p.node.Kind != yaml.SequenceNode && !p.isNull() {
		return []place{p}
	}
	for _, item := range p.node.Content {
		items = append(items, p.at(item))
	}
	return items
}

// text takes any scalar as it is written, so that a location may be named 101.
func (p place) text(what string) (string, error) {
	if p.node.Kind != yaml.ScalarNode || p.isNull() || p.node.Value == "" {
		return "", p.errorf(`%s must be text that is not empty; in YAML, put quotes around a "#"`, what)
	}
	return p.node.Value, nil
}

// address is text for an id or a name.
func (p place) address(what string) (string, error) {
	name, err := p.text(what)
	if err != nil {
		return "", err
	}
	if err := cluster.CheckAddress(what, name); err != nil {
		return "", p.errorf("%w", err)
	}
	return name, nil
}

// follow goes down a path such as actions[0].parameters as far as it leads.
func (p place) follow(path string) place {
	for _, step := range strings.FieldsFunc(path, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		next, ok := p.member(step)
		if i, err := strconv.ParseUint(step, 10, 31); err == nil && p.node.Kind == yaml.SequenceNode && int(i) < len(p.node.Content) {
			next, ok = p.at(p.node.Content[i]), true
		}
		if !ok {
			break
		}
		p = next
	}
	return p
}
