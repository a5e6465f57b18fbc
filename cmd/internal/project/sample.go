package project

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
)

// Sample is a message that shows a project at work.
type Sample struct {
	// About, which may be empty, says what it does.
	About          string
	Topic, Payload string
}

func (l *loader) addSamples(samples place) error {
	for _, at := range samples.list() {
		sample, err := readSample(at)
		if err != nil {
			return err
		}
		l.Samples = append(l.Samples, sample)
	}
	return nil
}

func readSample(at place) (s Sample, err error) {
	for _, m := range at.members() {
		switch {
		case m.name() == "about":
			s.About, err = m.value.text("about")
		case m.name() == "topic":
			s.Topic, err = m.value.text("the topic")
		case m.name() == "payload" && m.value.node.Kind == yaml.ScalarNode:
			s.Payload = m.value.node.Value
		case m.name() == "payload":
			var data []byte
			data, err = m.value.json()
			s.Payload = string(data)
		default:
			err = m.key.errorf("try has no field %q; its fields are about, topic and payload", m.name())
		}
		if err != nil {
			return s, err
		}
	}
	if s.Topic == "" {
		return s, at.errorf("try needs a topic")
	}
	if err := (&cluster.Caller{ID: "try", Role: cluster.System}).MayPublish(s.Topic); err != nil {
		return s, at.follow("topic").errorf("%w", err)
	}
	s.About = strings.Join(strings.Fields(s.About), " ")
	return s, nil
}
