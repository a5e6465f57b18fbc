package action

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// parseText reads any value as text, and one that is missing as empty.
func parseText(f form.Field) template.Text {
	if !f.Present {
		return parseTextIn(f, "")
	}
	return parseTextIn(f, f.Value.Text())
}

// parseTextIn reads text that is part of a field, or stands in for it.
func parseTextIn(f form.Field, text string) template.Text {
	t, err := template.Parse(text)
	f.Check(err)
	return t
}

func parseJSON(f form.Field) *template.JSON {
	t, err := template.ParseJSON(f.Value)
	f.Check(err)
	return &t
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

// joined returns a value as text, with commas between the items of an array.
func joined(v value.Value) string {
	if v.Kind() != value.KindArray {
		return v.Text()
	}
	items := make([]string, len(v.Members()))
	for i, m := range v.Members() {
		items[i] = m.Value.Text()
	}
	return strings.Join(items, ",")
}
