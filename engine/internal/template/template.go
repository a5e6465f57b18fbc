// Package template fills ${name} placeholders, and escapes each value for the
// place where it lands, so that text from a device stays text.
package template

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Scope gives names their values.
type Scope interface {
	// Lookup returns the value of a name, which may be a dotted path.
	Lookup(name string) (value.Value, bool)
	// Missing is told of each name that had no value and became null.
	Missing(name string)
	// Spend counts bytes that were filled in, and fails when they are too many.
	Spend(bytes int) error
}

// Escape makes the value of the named placeholder safe to follow the text
// before it, or says why it cannot be.
type Escape func(before, name string, v value.Value) (string, error)

// Text is a compiled template for a string. It is immutable.
type Text struct {
	literals []string // one more than names: they alternate
	names    []string
}

// maxPlaceholders is for one string. An Escape may read all the text before each.
const maxPlaceholders = 1000

// Parse compiles a template. "$${" stands for a literal "${".
func Parse(source string) (Text, error) {
	var t Text
	var literal strings.Builder
	for {
		before, after, found := strings.Cut(source, "${")
		if !found {
			t.literals = append(t.literals, literal.String()+source)
			return t, nil
		}
		if strings.HasSuffix(before, "$") {
			literal.WriteString(before + "{")
			source = after
			continue
		}
		name, rest, closed := strings.Cut(after, "}")
		if name = strings.TrimSpace(name); !closed || name == "" {
			return Text{}, fmt.Errorf(`the placeholder after %q needs a name and a "}"; write "$${" for the characters themselves`, before)
		}
		if len(t.names) == maxPlaceholders {
			return Text{}, form.TooLarge("one string may have %d placeholders", maxPlaceholders)
		}
		t.literals, t.names = append(t.literals, literal.String()+before), append(t.names, name)
		literal.Reset()
		source = rest
	}
}

// Fixed returns the text, if the template has no placeholder.
func (t Text) Fixed() (string, bool) { return t.literals[0], len(t.names) == 0 }

// Lone reports whether the template is one placeholder and nothing else.
func (t Text) Lone() bool { return len(t.names) == 1 && t.literals[0] == "" && t.literals[1] == "" }

// Sample returns the text with a harmless word for each placeholder, so that
// its shape can be checked before there is an event.
func (t Text) Sample() string { return strings.Join(t.literals, "1") }

// Fill fills the template. A name without a value is null.
func (t Text) Fill(scope Scope, escape Escape) (string, error) {
	if text, ok := t.Fixed(); ok {
		return text, nil
	}
	var out strings.Builder
	for i, name := range t.names {
		out.WriteString(t.literals[i])
		text, err := escape(out.String(), name, lookup(scope, name))
		if err == nil {
			err = scope.Spend(len(name) + len(text))
		}
		if err != nil {
			return "", fmt.Errorf("${%s}: %w", name, err)
		}
		out.WriteString(text)
	}
	out.WriteString(t.literals[len(t.names)])
	return out.String(), nil
}

// Value is Fill, except that a lone placeholder gives its value, with its type.
func (t Text) Value(scope Scope, escape Escape) (value.Value, error) {
	if t.Lone() {
		v := lookup(scope, t.names[0])
		return v, scope.Spend(len(v.Text()))
	}
	text, err := t.Fill(scope, escape)
	return value.String(text), err
}

func lookup(scope Scope, name string) value.Value {
	v, ok := scope.Lookup(name)
	if !ok {
		scope.Missing(name)
	}
	return v
}

// JSON is a compiled template for a JSON value, with placeholders in its
// strings and keys. It is immutable.
type JSON struct {
	source value.Value
	texts  map[string]Text // the strings that have a "${"
}

// ParseJSON compiles a template.
func ParseJSON(source value.Value) (t JSON, err error) {
	t = JSON{source: source, texts: make(map[string]Text)}
	source.MapStrings(func(s string) value.Value {
		if err == nil && strings.Contains(s, "${") {
			t.texts[s], err = Parse(s)
		}
		return value.Value{}
	})
	return t, err
}

// Names returns those of the placeholders, in order.
func (t JSON) Names() (names []string) {
	for _, text := range t.texts {
		names = append(names, text.names...)
	}
	slices.Sort(names)
	return names
}

// Fill fills the template. A string that is one placeholder and nothing else
// takes the value itself, with its type.
func (t JSON) Fill(scope Scope) (filled value.Value, err error) {
	filled = t.source.MapStrings(func(s string) value.Value {
		v := value.String(s)
		if text, ok := t.texts[s]; ok && err == nil {
			v, err = text.Value(scope, Plain)
		}
		return v
	})
	return filled, err
}
