package bridge

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
)

// Mapping is a filter of topics that cross. Each side knows them under its own
// prefix.
type Mapping struct {
	Topic        string `yaml:"topic" json:"topic"`
	LocalPrefix  string `yaml:"local_prefix" json:"local_prefix"`
	RemotePrefix string `yaml:"remote_prefix" json:"remote_prefix"`
	// QoS is the highest at which they do.
	QoS byte `yaml:"qos" json:"qos"`
}

// Mappings are those of one direction.
type Mappings []Mapping

// UnmarshalYAML implements yaml.Unmarshaler. A mapping may be just its topic,
// and a list just its one mapping.
func (ms *Mappings) UnmarshalYAML(node *yaml.Node) error {
	items := node.Content
	if node.Kind != yaml.SequenceNode {
		items = []*yaml.Node{node}
	}
	*ms = nil
	for _, item := range items {
		m, err := readMapping(item)
		if err != nil {
			return err
		}
		*ms = append(*ms, m)
	}
	return nil
}

func readMapping(node *yaml.Node) (m Mapping, err error) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if m.QoS = 1; node.Kind == yaml.ScalarNode {
		err = node.Decode(&m.Topic)
		return m, err
	}
	known := []string{"topic", "local_prefix", "remote_prefix", "qos", "<<"}
	for i := 0; i < len(node.Content) && node.Kind == yaml.MappingNode; i += 2 {
		if key := node.Content[i]; !slices.Contains(known, key.Value) {
			return m, fmt.Errorf("line %d: there is no setting %s here; there are %s", key.Line, key.Value, strings.Join(known[:4], ", "))
		}
	}
	err = node.Decode(&m)
	return m, err
}

// direction is named as its setting is.
type direction string

const (
	inward  direction = "in"
	outward direction = "out"
)

func (m Mapping) prefixes(d direction) (from, to string) {
	if d == inward {
		return m.RemotePrefix, m.LocalPrefix
	}
	return m.LocalPrefix, m.RemotePrefix
}

// filter is what to subscribe to, on the side that the messages come from.
func (m Mapping) filter(d direction) string {
	from, _ := m.prefixes(d)
	return from + m.Topic
}

func (ms Mappings) filters(d direction) []string {
	filters := make([]string, len(ms))
	for i, m := range ms {
		filters[i] = m.filter(d)
	}
	return filters
}

// translate returns a topic's name on the other side, by the first mapping that
// has it.
func (ms Mappings) translate(d direction, topic string) (translated string, qos byte, ok bool) {
	for _, m := range ms {
		from, to := m.prefixes(d)
		if rest, ok := strings.CutPrefix(topic, from); ok && (cluster.Grant{from + m.Topic}).Covers(topic) {
			return to + rest, m.QoS, true
		}
	}
	return "", 0, false
}

func (ms Mappings) check(d direction) error {
	for i, m := range ms {
		if err := m.check(d, fmt.Sprintf("%s[%d]", d, i)); err != nil {
			return err
		}
		// Brokers differ in whether they send one copy or a copy for each filter.
		if j := slices.IndexFunc(ms[:i], func(o Mapping) bool { return overlap(o.filter(d), m.filter(d)) }); j >= 0 && d == inward {
			return fmt.Errorf("in[%d] and in[%d] overlap, so some messages would come in twice; keep one of %q and %q", j, i, ms[j].filter(d), m.filter(d))
		}
	}
	return nil
}

func (m Mapping) check(d direction, name string) error {
	_, to := m.prefixes(d)
	for _, prefix := range []string{m.LocalPrefix, m.RemotePrefix} {
		if prefix != "" && !strings.HasSuffix(prefix, "/") || strings.ContainsAny(prefix, "+#") {
			return fmt.Errorf("%s: the prefix %q must end in a slash, and hold no wildcard", name, prefix)
		}
	}
	switch kind, _, _ := cluster.ParseTopic(m.LocalPrefix + m.Topic); {
	case m.Topic == "":
		return fmt.Errorf(`%s needs a topic; write a lone # in quotes, as "#"`, name)
	case m.QoS > 1:
		return fmt.Errorf("%s: qos must be 0 or 1; messages of QoS 2 cross at 1", name)
	case strings.HasPrefix(m.filter(d), "$share/"):
		return fmt.Errorf("%s: a bridge cannot share a subscription", name)
	case strings.HasPrefix(to+m.Topic, "$"):
		return fmt.Errorf("%s: nobody can publish on %q; make its first level the prefix of the side that it comes from", name, to+m.Topic)
	case d == inward && kind != cluster.PlainTopic:
		return fmt.Errorf("%s: only plain topics come in, and no requests, responses or events", name)
	case kind != cluster.PlainTopic && kind != cluster.EventTopic:
		return fmt.Errorf("%s: only plain topics and events go out, and no requests or responses", name)
	}
	return cluster.Grant{m.LocalPrefix + m.Topic, m.RemotePrefix + m.Topic}.Check(name)
}

// overlap reports whether some topic matches both filters: the one that takes,
// level by level, the narrower of the two.
func overlap(a, b string) bool {
	x, y := strings.Split(a, "/"), strings.Split(b, "/")
	var both []string
	for len(x) > 0 && len(y) > 0 && x[0] != "#" && y[0] != "#" {
		if x[0] == "+" {
			x[0] = y[0]
		}
		both, x, y = append(both, x[0]), x[1:], y[1:]
	}
	if len(x) > 0 && x[0] == "#" {
		x = y
	}
	narrowest := strings.Join(append(both, x...), "/")
	return cluster.Grant{a}.Covers(narrowest) && cluster.Grant{b}.Covers(narrowest)
}
