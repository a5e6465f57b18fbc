package action

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Send is an action that leaves the location after the event is committed.
type Send struct {
	fixed Message // what no event changes

	// An action for the bus has a target and a body. Any other has a composer.
	target template.Text
	body
	composer composer
}

// composer makes the messages of an action that leaves the cluster, out of one
// that has the fixed fields.
type composer interface {
	compose(Message, *filler) []Message
}

func parseSend(f form.Field) *Send {
	s := &Send{fixed: Message{Type: f.Get("type").Text(), Interval: parseInterval(f.Get("interval"))}}
	f.Spelled("parameters", "template", "interval")
	// An action may have fields of its own, so an "order" that says anything else is its author's data.
	order := f.Get("order").Value
	s.fixed.ByEntity = order.Kind() == value.KindString && order.Text() == "entity"
	// Perseo's portal leaves a template on updates, where it has never been read.
	if text := f.Get("template"); text.Present && slices.Contains([]string{"publish", "emit", "request", "item"}, s.fixed.Type) {
		text.Failf("is only for post, email and sms; what a %q action sends goes among its parameters", s.fixed.Type)
	}
	p := f.Get("parameters")
	switch s.fixed.Type {
	case "publish":
		s.parsePublish(p.Required())
	case "emit":
		p.Required().Only("type", "params")
		s.target = parseTarget(p.Get("type"), checkName)
		s.parseParams(p.Get("params"))
	case "request":
		p.Required().Only("address", "name", "params")
		s.target, s.fixed.Name = parseTarget(p.Get("address"), checkTopic), p.Get("name").Required().Text()
		p.Get("name").Check(checkName(s.fixed.Name))
		s.parseParams(p.Get("params"))
	case "item":
		s.parseItem(p.Required())
	case "post":
		s.composer = parsePost(p.Required(), f.Get("template"))
	case "email":
		s.composer = parseEmail(p.Required(), f.Get("template"))
	case "sms":
		s.composer = parseSMS(p.Required(), f.Get("template"))
	case "update":
		s.composer = parseUpdate(p.Required())
	case "twitter":
		f.Get("type").Failf(`is "twitter", which is not supported; use a "post" action to a service that publishes for you`)
	default:
		f.Get("type").Failf("is %q; the types are publish, emit, request, item, post, email, sms, update and code", s.fixed.Type)
	}
	return s
}

// parseInterval reads milliseconds, which Perseo's rules often have as a string
// such as "30e3", or a duration.
func parseInterval(f form.Field) time.Duration {
	const longest = 10 * 365 * 24 * time.Hour
	text := strings.TrimSpace(f.Value.Text())
	if !f.Present || text == "" {
		return 0
	}
	interval, err := time.ParseDuration(text)
	if ms, notNumber := strconv.ParseFloat(text, 64); notNumber == nil && ms >= 0 && ms <= float64(longest.Milliseconds()) {
		interval, err = time.Duration(ms*float64(time.Millisecond)), nil
	}
	if err != nil || interval < 0 || interval > longest {
		f.Failf(`is %s; it must be milliseconds or a duration such as "30s", of at most ten years`, f.Value.Brief())
	}
	return interval
}

func (s *Send) parsePublish(p form.Field) {
	p.Only("topic", "qos", "retain", "json", "payload")
	s.target = parseTarget(p.Get("topic"), checkTopic)
	s.fixed.QoS, s.fixed.Retain = 1, p.Get("retain").Bool()
	if qos := p.Get("qos"); qos.Is(value.KindNumber) {
		if !slices.Contains([]float64{0, 1, 2}, qos.Value.Float()) {
			qos.Failf("must be 0, 1 or 2")
		}
		s.fixed.QoS = byte(qos.Value.Float())
	}
	s.body = parseBody(p.Get("json"), p.Get("payload"))
}

func (s *Send) parseParams(f form.Field) {
	if !f.Present {
		f.Value = value.Object()
	} else if f.Value.Kind() != value.KindString {
		f.Is(value.KindObject)
	}
	s.json = parseJSON(f)
}

func parseTarget(f form.Field, check func(string) error) template.Text {
	f.Required().Is(value.KindString)
	t := parseText(f)
	f.Check(check(t.Sample()))
	return t
}

func checkTopic(topic string) error {
	if topic == "" || strings.ContainsAny(topic, "+#\x00") {
		return errors.New("must not be empty or hold the wildcards + and #")
	}
	return nil
}

func checkName(name string) error {
	if strings.Contains(name, "/") {
		return errors.New(`must not hold a "/"`)
	}
	return checkTopic(name)
}

// Fixed returns the message without its body, if it is for the bus and no event
// changes its target.
func (s *Send) Fixed() (m Message, ok bool) {
	if m = s.fixed; s.composer == nil {
		m.Target, ok = s.target.Fixed()
	}
	return m, ok
}

// Fill returns the messages of the action: one, or one for each number of an
// SMS. arrivedOn is the topic of the event, if it has one: as ${topic} it keeps
// its levels, so that "${topic}/set" works.
func (s *Send) Fill(scope template.Scope, arrivedOn string) ([]Message, error) {
	f, m := &filler{scope: scope}, s.fixed
	if s.composer != nil {
		messages := s.composer.compose(m, f)
		return messages, f.err
	}
	m.Target = f.text(s.target, func(before, name string, v value.Value) (string, error) {
		if name == "topic" && arrivedOn != "" && v.Text() == arrivedOn {
			return arrivedOn, nil
		}
		return template.Level(before, name, v)
	})
	if m.Type == "publish" {
		m.Body = s.fill(f, s.mediaType())
		return []Message{m}, f.err
	}
	params := f.json(s.json)
	if m.Body = params.String(); params.Kind() != value.KindObject {
		f.failf("params must be an object, not %s", params.Kind())
	}
	return []Message{m}, f.err
}
