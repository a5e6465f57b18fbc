package action

import (
	"cmp"
	"fmt"

	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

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

// filler fills in the templates of one action. Like a form.Field it keeps the
// first fault and then does nothing, so a composer checks nothing on its way.
type filler struct {
	scope template.Scope
	err   error
}

func (f *filler) failf(format string, args ...any) {
	f.err = cmp.Or(f.err, fmt.Errorf(format, args...))
}

func (f *filler) text(t template.Text, escape template.Escape) (text string) {
	if f.err == nil {
		text, f.err = t.Fill(f.scope, escape)
	}
	return text
}

func (f *filler) value(t template.Text, escape template.Escape) (v value.Value) {
	if f.err == nil {
		v, f.err = t.Value(f.scope, escape)
	}
	return v
}

func (f *filler) json(t *template.JSON) (v value.Value) {
	if f.err == nil {
		v, f.err = t.Fill(f.scope)
	}
	return v
}
