package project

import "strings"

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
		case m.name() == "payload":
			s.Payload, err = m.value.payload()
		default:
			err = m.unknown("try", "about", "topic", "payload")
		}
		if err != nil {
			return s, err
		}
	}
	if s.Topic == "" {
		return s, at.errorf("try needs a topic")
	}
	if err := checkTopic(s.Topic); err != nil {
		return s, at.follow("topic").errorf("%w", err)
	}
	s.About = strings.Join(strings.Fields(s.About), " ")
	return s, nil
}
