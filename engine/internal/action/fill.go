package action

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Fixed returns the message without its body, if no event changes its target.
func (s *Send) Fixed() (Message, bool) {
	m := s.fixed
	var ok bool
	m.Target, ok = s.target.Fixed()
	return m, ok
}

// Fill fills in the message. arrivedOn is the topic of the event, if it has
// one: as ${topic} it keeps its levels, so that "${topic}/set" works.
func (s *Send) Fill(scope template.Scope, arrivedOn string) (m Message, err error) {
	m = s.fixed
	if m.Type == "post" {
		err = s.fillPost(&m, scope)
	} else {
		m.Target, err = s.target.Fill(scope, func(before, name string, v value.Value) (string, error) {
			if name == "topic" && arrivedOn != "" && v.Text() == arrivedOn {
				return arrivedOn, nil
			}
			return template.Level(before, name, v)
		})
	}
	if err != nil {
		return m, err
	}
	return m, s.fillBody(&m, scope)
}

func (s *Send) fillPost(m *Message, scope template.Scope) (err error) {
	m.Headers = map[string]string{"Content-Type": s.mediaType()}
	for name, text := range s.headers {
		if m.Headers[name], err = text.Fill(scope, template.Header); err != nil {
			return err
		}
	}
	if m.Target, err = s.target.Fill(scope, template.URL); err != nil {
		return err
	}
	m.Target, _, _ = strings.Cut(m.Target, "#") // a fragment is never sent, and would take the query with it
	for _, name := range slices.Sorted(maps.Keys(s.query)) {
		text, err := s.query[name].Fill(scope, template.Plain)
		if err != nil {
			return err
		}
		separator := "?"
		if strings.Contains(m.Target, "?") {
			separator = "&"
		}
		m.Target += separator + url.QueryEscape(name) + "=" + url.QueryEscape(text)
	}
	return nil
}

// mediaType is that of the body, where no header states it. Text that is
// shaped like JSON is taken for it, so that values cannot break out.
func (s *Send) mediaType() string {
	if s.text != nil && !jsonStart.MatchString(s.text.Sample()) {
		return "text/plain; charset=utf-8"
	}
	return "application/json"
}

var jsonStart = regexp.MustCompile(`^\s*(\{[^"]*|\[[\s\d\[\]{,]*)"`)

func (s *Send) fillBody(m *Message, scope template.Scope) (err error) {
	switch {
	case s.text != nil:
		m.Body, err = s.text.Fill(scope, template.Body(cmp.Or(m.Headers["Content-Type"], s.mediaType())))
	case s.json != nil:
		var body value.Value
		if body, err = s.json.Fill(scope); err != nil {
			return err
		}
		if (m.Type == "emit" || m.Type == "request") && body.Kind() != value.KindObject {
			return fmt.Errorf("params must be an object, not %s", body.Kind())
		}
		m.Body = body.String()
	}
	return err
}
