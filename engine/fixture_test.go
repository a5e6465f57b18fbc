package engine_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// site is a location on a virtual clock, with a store of what it committed.
type site struct {
	t        *testing.T
	now      *time.Time
	engine   *engine.Engine
	family   map[string]*site
	location *engine.Location
	stored   map[string][]byte
	sent     []engine.Action
}

func newSite(t *testing.T, options engine.Options) *site {
	t.Helper()
	root := &site{t: t, now: new(time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)), family: map[string]*site{}}
	options.Now = func() time.Time { return *root.now }
	options.Parent = func(_ context.Context, name string) (*engine.Location, error) { return root.other(name).location, nil }
	root.engine = engine.New(options)
	return root.other("home")
}

func (s *site) other(name string) *site {
	if s.family[name] == nil {
		s.family[name] = &site{t: s.t, now: s.now, engine: s.engine, family: s.family, location: s.engine.Location(name), stored: map[string][]byte{}}
	}
	return s.family[name]
}

// in runs f in a Tx, and commits whatever it returns.
func in[T any](s *site, f func(*engine.Tx) (T, error)) (T, error) {
	tx := s.location.Begin(s.t.Context(), engine.Caller{Author: "author"})
	v, err := f(tx)
	effects := tx.Commit()
	for _, c := range effects.Changes {
		s.stored[c.Key] = c.Value
	}
	s.sent = append(s.sent, effects.Actions...)
	return v, err
}

func must[T any](s *site, f func(*engine.Tx) (T, error)) T {
	s.t.Helper()
	v, err := in(s, f)
	if err != nil {
		s.t.Fatal(err)
	}
	return v
}

func (s *site) try(f func(*engine.Tx) error) error {
	_, err := in(s, func(tx *engine.Tx) (struct{}, error) { return struct{}{}, f(tx) })
	return err
}

func (s *site) do(f func(*engine.Tx) error) {
	s.t.Helper()
	if err := s.try(f); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) tryFact(id, fact string) error {
	_, err := in(s, func(tx *engine.Tx) (string, error) { return tx.AddFact(id, []byte(fact)) })
	return err
}

func (s *site) tryRule(id, rule string) error {
	_, err := in(s, func(tx *engine.Tx) (string, error) { return tx.AddRule(id, []byte(rule)) })
	return err
}

func (s *site) fact(id, fact string) {
	s.t.Helper()
	s.do(func(*engine.Tx) error { return s.tryFact(id, fact) })
}

func (s *site) rule(id, rule string) {
	s.t.Helper()
	s.do(func(*engine.Tx) error { return s.tryRule(id, rule) })
}

func (s *site) ingest(event string) *engine.Result {
	s.t.Helper()
	return must(s, func(tx *engine.Tx) (*engine.Result, error) { return tx.Ingest(engine.Event{Data: []byte(event)}) })
}

// yields checks the values of an event that must not fail.
func (s *site) yields(event, want string) {
	s.t.Helper()
	result := s.ingest(event)
	if got := fmt.Sprintf("%s", result.Values); got != want || len(result.Failures) > 0 {
		s.t.Errorf("%s gave %s %v; want %s", event, got, result.Failures, want)
	}
}

func (s *site) failure(event string) error {
	s.t.Helper()
	result := s.ingest(event)
	if len(result.Failures) == 0 {
		s.t.Fatalf("%s gave %s, and no failure", event, result.Values)
	}
	return result.Failures[0].Err
}

func (s *site) eval(code string) (json.RawMessage, error) {
	return in(s, func(tx *engine.Tx) (json.RawMessage, error) { return tx.Eval(fmt.Appendf(nil, `{"code": %q}`, code)) })
}

func (s *site) has(id string) bool {
	_, err := in(s, func(tx *engine.Tx) (json.RawMessage, error) { return tx.Fact(id) })
	return err == nil
}

// pass lets time pass, and returns the values of what ran.
func (s *site) pass(d time.Duration) string {
	s.t.Helper()
	*s.now = s.now.Add(d)
	var values []json.RawMessage
	for due := s.location.Due(); !due.IsZero() && !due.After(*s.now); due = s.location.Due() {
		values = append(values, must(s, (*engine.Tx).Advance).Values...)
	}
	return fmt.Sprintf("%s", values)
}

func (s *site) restart() {
	s.t.Helper()
	s.location = s.engine.Location("home")
	for key, stored := range s.stored {
		if err := s.location.Restore(engine.Change{Key: key, Value: stored}); err != nil {
			s.t.Fatal(err)
		}
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v; want one with %q", err, part)
		}
	}
}

func wantTooLarge(t *testing.T, err error, part string) {
	t.Helper()
	wantError(t, err, part)
	equal(t, errors.Is(err, engine.ErrTooLarge), true)
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

// on returns a rule with a pattern and a script.
func on(pattern, code string) string {
	return fmt.Sprintf(`{"when": {"pattern": %s}, "action": {"code": %q}}`, pattern, code)
}
