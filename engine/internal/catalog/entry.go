package catalog

import (
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/rule"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Entry is a fact. As in Rulio, a rule is the fact {"rule": ...}, so the two
// share their ids, their expiry and deleteWith. An entry is immutable once it
// is in a catalog.
type Entry struct {
	Fact    value.Value
	Rule    *rule.Rule
	Author  string    // whose authority a rule acts with
	Expires time.Time // zero for never
	Next    time.Time // when a scheduled rule runs; zero for never

	id    string
	size  int
	terms []index.Term
	slot  int // place in the catalog's timers

	described atomic.Pointer[[]byte] // made when first asked for
}

// ID returns the entry's id.
func (e *Entry) ID() string { return e.id }

// ByID orders entries.
func ByID(a, b *Entry) int { return strings.Compare(a.id, b.id) }

// Terms implements index.Document.
func (e *Entry) Terms() []index.Term { return e.terms }

// Size returns the length of the fact's JSON.
func (e *Entry) Size() int { return e.size }

// Live reports whether e exists and has not expired.
func (e *Entry) Live(now time.Time) bool {
	return e != nil && (e.Expires.IsZero() || e.Expires.After(now))
}

// due returns when e next needs attention, or zero.
func (e *Entry) due() time.Time {
	if e.Next.IsZero() || !e.Expires.IsZero() && e.Expires.Before(e.Next) {
		return e.Expires
	}
	return e.Next
}

// NewFact makes an entry of a fact that is added at now. A "ttl" becomes
// "expires", and a fact that states a property takes that property's id.
func NewFact(id string, fact value.Value, now time.Time) (*Entry, error) {
	f := form.New("fact", fact)
	e := &Entry{id: id}
	e.Fact, e.Expires = lifetime(f, now)
	stated := false
	for _, m := range fact.Members() {
		if property, ok := strings.CutPrefix(m.Key, "!"); ok {
			if stated {
				f.Failf(`may have only one key that starts with "!"`)
			}
			e.id, stated = PropertyID(f.Get("id").Text(), property), true
		}
	}
	if !stated {
		refusePropertyID(f, id)
	}
	e.size = len(e.Fact.Append(nil))
	return e, f.Err()
}

// NewRule makes an entry of a rule that is added at now.
func NewRule(id string, source value.Value, author string, now time.Time) (*Entry, error) {
	f := form.New("rule", rule.WithoutScriptFields(source))
	e := &Entry{id: id, Author: author}
	source, e.Expires = lifetime(f, now)
	if refusePropertyID(f, id); f.Err() != nil {
		return nil, f.Err()
	}
	var err error
	if e.Rule, err = rule.Parse(source); err != nil {
		return nil, err
	}
	if e.Rule.Schedule != nil {
		if e.Next = e.Rule.Schedule.Next(now); e.Next.IsZero() {
			return nil, errors.New("rule.schedule: names no time in the future")
		}
	}
	e.Fact = value.Object(value.Member{Key: "rule", Value: source})
	for _, key := range []string{"expires", "deleteWith"} {
		if v, ok := source.Get(key); ok {
			e.Fact = e.Fact.With(key, v)
		}
	}
	e.size = len(e.Fact.Append(nil))
	return e, nil
}

// Rescheduled returns a copy of e that runs at next.
func (e *Entry) Rescheduled(next time.Time) *Entry {
	return &Entry{Fact: e.Fact, Rule: e.Rule, Author: e.Author, Expires: e.Expires, Next: next, id: e.id, size: e.size}
}

// Described returns e's rule as Rulio's work tree shows it: with its id, its
// actions in a list, and Rulio's defaults.
func (e *Entry) Described() []byte {
	if described := e.described.Load(); described != nil {
		return *described
	}
	actions := make([]value.Value, len(e.Rule.Actions))
	for i, a := range e.Rule.Actions {
		actions[i] = a.Source
	}
	members := []value.Member{{Key: "once", Value: value.Bool(false)}, {Key: "props"}, {Key: "condition"}, {Key: "expires", Value: value.Int(0)}}
	members = append(members, e.Rule.Source.Without("action").Members()...)
	members = append(members, value.Member{Key: "id", Value: value.String(e.id)}, value.Member{Key: "actions", Value: value.Array(actions...)})
	described := value.Object(members...).Append(nil)
	e.described.Store(&described)
	return described
}

// PropertyID returns the id of the fact that gives the entry id a property.
// The empty id is the location itself.
func PropertyID(id, property string) string { return "!" + id + "." + property }

// IsProperty reports whether id is a PropertyID.
func IsProperty(id string) bool { return strings.HasPrefix(id, "!") }

func refusePropertyID(f form.Field, id string) {
	if IsProperty(id) {
		f.Failf(`cannot have the id %q: ids that start with "!" are those of properties`, id)
	}
}
