package project

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/internal/kit/document"
)

// epoch is a Monday. It is in the past, so that no fact has expired by then.
var epoch = time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)

// testReader reads a document of that kind, once all locations are known.
type testReader struct {
	ruletest.Test
	// names are those of its locations, and home is where its steps go by default.
	names []string
	home  string
}

func (l *loader) addTest(doc place) error {
	fields, err := doc.fields("a test", "kind", "name", "location", "without", "start", "answers", "steps", "$schema")
	if err != nil {
		return err
	}
	r := &testReader{Test: ruletest.Test{At: doc.String(), Start: epoch}}
	name, err := doc.needs("a test", "name")
	if err == nil {
		r.Name, err = name.text("the name")
	}
	err = cmp.Or(err, r.readLocations(l.locations, fields))
	if start, ok := fields["start"]; ok && err == nil {
		r.Start, err = start.moment("start")
	}
	for _, answer := range fields["answers"].list() {
		err = cmp.Or(err, r.readAnswer(answer))
	}
	for _, step := range fields["steps"].list() {
		err = cmp.Or(err, r.readStep(step))
	}
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(r.Steps, func(s ruletest.Step) bool { return s.Expect != nil }) {
		return doc.errorf(`a test needs steps, and an "expect" in one of them`)
	}
	l.Tests = append(l.Tests, &r.Test)
	return nil
}

func (r *testReader) readLocations(all []*location, fields map[string]place) (err error) {
	for _, loc := range all {
		r.names = append(r.names, loc.name)
	}
	for _, at := range fields["without"].list() {
		name, err := r.location(at)
		if err != nil {
			return err
		}
		r.names = slices.DeleteFunc(r.names, func(other string) bool { return other == name })
	}
	for _, loc := range all {
		if slices.Contains(r.names, loc.name) {
			r.Locations = append(r.Locations, loc.declared())
		}
	}
	if at, ok := fields["location"]; ok {
		r.home, err = r.location(at)
	} else if len(r.names) == 1 {
		r.home = r.names[0]
	}
	return err
}

func (loc *location) declared() ruletest.Location {
	return ruletest.Location{Name: loc.name, Topics: loc.topics.list, Parents: loc.parents.list, Rules: loc.section("rules"), Facts: loc.section("facts")}
}

func (r *testReader) location(at place) (string, error) {
	name, err := at.text("a location")
	if err == nil && !slices.Contains(r.names, name) {
		err = at.errorf("the test has no location %q%s", name, document.Suggestion(name, r.names))
	}
	return name, err
}

func (r *testReader) readAnswer(at place) error {
	fields, err := at.fields("an answer", "url", "method", "status", "body")
	if err != nil {
		return err
	}
	a := ruletest.Answer{Status: http.StatusOK}
	if a.URL, err = at.textOf("an answer", "url"); err != nil {
		return err
	}
	if method, ok := fields["method"]; ok {
		a.Method = method.node.Value
	}
	if status, ok := fields["status"]; ok {
		if a.Status, _ = strconv.Atoi(status.node.Value); a.Status < 100 || a.Status > 599 {
			return status.errorf("status must be one of HTTP's, such as 503")
		}
	}
	a.Body, err = fields["body"].payload()
	r.Answers = append(r.Answers, a)
	return err
}

// textOf returns a member that what must have, as text.
func (p place) textOf(what, name string) (string, error) {
	at, err := p.needs(what, name)
	if err != nil {
		return "", err
	}
	return at.text("the " + name)
}

// payload returns a scalar as it is written, and anything else as JSON.
func (p place) payload() (string, error) {
	switch {
	case p.node == nil:
		return "", nil
	case p.node.Kind == yaml.ScalarNode:
		return p.node.Value, nil
	}
	data, err := p.json()
	return string(data), err
}

func (p place) moment(what string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, p.node.Value)
	if err != nil {
		return t, p.errorf("%s must be a time with its zone, such as 2024-01-31T06:00:00Z", what)
	}
	return t, nil
}
