package action

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Message is a Send that has been filled in. The engine's Action documents
// the fields.
type Message struct {
	Type, Target, Name string
	Headers            map[string]string
	Body               string
	QoS                byte
	Retain             bool
}

// Send is an action that leaves the location after the event is committed.
type Send struct {
	fixed   Message // what no event changes
	target  template.Text
	headers map[string]template.Text
	query   map[string]template.Text
	json    *template.JSON
	text    *template.Text
}

func parseSend(f form.Field) *Send {
	s := &Send{fixed: Message{Type: f.Get("type").Text()}}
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
		s.parsePost(p.Required(), f.Get("template"))
	default:
		f.Get("type").Failf("is %q; the types are publish, emit, request, post and code", s.fixed.Type)
	}
	return s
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
	s.parseBody(p.Get("json"), p.Get("payload"))
}

var httpToken = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")

func (s *Send) parsePost(p, perseoBody form.Field) {
	p.Only("url", "method", "headers", "qs", "json", "body")
	s.target = parseTarget(p.Get("url"), checkURL)
	s.fixed.Name = strings.ToUpper(cmp.Or(p.Get("method").Text(), http.MethodPost))
	if !httpToken.MatchString(s.fixed.Name) {
		p.Get("method").Failf("%q is no HTTP method", s.fixed.Name)
	}
	s.headers, s.query = make(map[string]template.Text), make(map[string]template.Text)
	for name, text := range p.Get("headers").TextMap() {
		if !httpToken.MatchString(name) || strings.ContainsAny(text, "\r\n\x00") {
			p.Get("headers").Failf("%q is no valid header", name)
		}
		s.headers[http.CanonicalHeaderKey(name)] = parseText(p.Get("headers").Get(name))
	}
	for name := range p.Get("qs").TextMap() {
		s.query[name] = parseText(p.Get("qs").Get(name))
	}
	if perseoBody.Present {
		s.parseBody(p.Get("json"), perseoBody)
	} else {
		s.parseBody(p.Get("json"), p.Get("body"))
	}
}

func (s *Send) parseParams(f form.Field) {
	if !f.Present {
		f.Value = value.Object()
	} else if f.Value.Kind() != value.KindString {
		f.Is(value.KindObject)
	}
	s.json = parseJSON(f)
}

// parseBody takes JSON or text. With neither, the body is the event.
func (s *Send) parseBody(json, text form.Field) {
	switch {
	case json.Present && text.Present:
		json.Failf("cannot be given together with %s", text.Path)
	case text.Present && text.Value.Scalar():
		s.text = new(parseText(text))
	case text.Present:
		s.json = parseJSON(text)
	case json.Present:
		s.json = parseJSON(json)
	case s.fixed.Name != http.MethodGet:
		json.Value = value.String("${event}")
		s.json = parseJSON(json)
	}
}

func parseText(f form.Field) template.Text {
	t, err := template.Parse(f.Value.Text())
	f.Check(err)
	return t
}

func parseJSON(f form.Field) *template.JSON {
	t, err := template.ParseJSON(f.Value)
	f.Check(err)
	return &t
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

func checkURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return errors.New("must be a URL that starts with http:// or https://")
	}
	return nil
}
