// Package form reads the JSON that users write, such as rules, and words the
// errors: each names the path of the field at fault.
package form

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Field is a place in a document, which may be empty. Reading never fails: the
// first fault is kept for Err and later reads give zero values, so a parser
// reads straight through and checks once.
type Field struct {
	Value   value.Value
	Path    string
	Present bool // false for a member that is missing or null
	fault   *error
}

// New returns the root of a document, called name in errors.
func New(name string, v value.Value) Field {
	return Field{Value: v, Path: name, Present: true, fault: new(error)}
}

// Join extends a path by a key.
func Join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// Err returns the first fault found anywhere in the document.
func (f Field) Err() error { return *f.fault }

// Check records err, if it is not nil, as a fault of f.
func (f Field) Check(err error) {
	if err != nil && *f.fault == nil {
		*f.fault = fmt.Errorf("%s: %w", f.Path, err)
	}
}

// Failf records a fault of f.
func (f Field) Failf(format string, args ...any) { f.Check(fmt.Errorf(format, args...)) }

// Is reports whether f is present and of the kind. Another kind is a fault.
func (f Field) Is(kind value.Kind) bool {
	if f.Present && f.Value.Kind() != kind {
		f.Failf("must be %s, not %s", kind, f.Value.Kind())
		return false
	}
	return f.Present
}

// Required returns f, and makes its absence a fault.
func (f Field) Required() Field {
	if !f.Present {
		f.Failf("is required")
	}
	return f
}

// Get returns a member of an object.
func (f Field) Get(key string) Field {
	f.Is(value.KindObject)
	v, _ := f.Value.Get(key)
	return Field{Value: v, Path: Join(f.Path, key), Present: v.Kind() != value.KindNull, fault: f.fault}
}

// Only makes any member but the given ones a fault.
func (f Field) Only(keys ...string) {
	if !f.Is(value.KindObject) {
		return
	}
	for _, m := range f.Value.Members() {
		if !slices.Contains(keys, m.Key) {
			f.Failf("has no field %q; its fields are %s", m.Key, strings.Join(keys, ", "))
		}
	}
}

// Spelled is Only for an object that may have members of its own. It makes a
// fault of one that is within two letters of a key.
func (f Field) Spelled(keys ...string) {
	for _, m := range f.Value.Members() {
		if slices.Contains(keys, m.Key) {
			continue
		}
		for _, key := range keys {
			if levenshtein.ComputeDistance(strings.ToLower(m.Key), strings.ToLower(key)) <= 2 {
				f.Failf("has no field %q; did you mean %q?", m.Key, key)
			}
		}
	}
}

// Items returns the items of an array.
func (f Field) Items() []Field {
	if !f.Is(value.KindArray) {
		return nil
	}
	items := make([]Field, len(f.Value.Members()))
	for i, m := range f.Value.Members() {
		items[i] = Field{Value: m.Value, Path: fmt.Sprintf("%s[%d]", f.Path, i), Present: true, fault: f.fault}
	}
	return items
}

// Text returns a string, or "".
func (f Field) Text() string {
	if !f.Is(value.KindString) {
		return ""
	}
	return f.Value.Text()
}

// Bool returns a boolean, or false.
func (f Field) Bool() bool { return f.Is(value.KindBool) && f.Value.True() }

// Texts returns an array of strings. A lone string counts as an array of one.
func (f Field) Texts() []string {
	if f.Value.Kind() == value.KindString {
		return []string{f.Value.Text()}
	}
	var texts []string
	for _, item := range f.Items() {
		texts = append(texts, item.Text())
	}
	return texts
}

// TextMap returns an object's members as text.
func (f Field) TextMap() map[string]string {
	if !f.Is(value.KindObject) {
		return nil
	}
	texts := make(map[string]string)
	for _, m := range f.Value.Members() {
		texts[m.Key] = m.Value.Text()
	}
	return texts
}
