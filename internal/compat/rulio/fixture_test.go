package rulio_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

type object = map[string]any

// client speaks Rulio's API, to a node or to Rulio itself.
type client struct {
	harness.Client
	t *testing.T
}

func start(t *testing.T, settings string) client {
	t.Helper()
	return client{harness.Start(t, settings).Client, t}
}

// post labels every body as a form, as curl -d does.
func (c client) post(path, body string) harness.Reply {
	return c.Do(http.MethodPost, path, body, "Content-Type", "application/x-www-form-urlencoded")
}

// ok posts a request that must succeed.
func (c client) ok(path, body string) harness.Reply {
	c.t.Helper()
	r := c.post(path, body)
	if r.Code != http.StatusOK {
		c.t.Fatalf("%s %s: %s", path, body, r)
	}
	return r
}

// answers checks the answer to a request, or the part of it at a path of keys.
func (c client) answers(path, body, want string, at ...string) {
	c.t.Helper()
	if got := c.ok(path, body).Get(at...); got != want {
		c.t.Errorf("%s %s:\n got %s\nwant %s", path, body, got, want)
	}
}

func (c client) refuses(path, body string, code int, cause string) {
	c.t.Helper()
	if r := c.post(path, body); r.Code != code || !strings.Contains(r.Body, cause) {
		c.t.Errorf("%s %.200s:\n got %.400s\nwant %d with %q", path, body, r, code, cause)
	}
}

// rule adds a rule to the location "home".
func (c client) rule(id, rule string) {
	c.t.Helper()
	c.ok("/loc/rules/add?location=home&id="+id, `{"rule": `+rule+`}`)
}

const ingest = "/loc/events/ingest?location=home"

// yields checks the values of an event at the location "home".
func (c client) yields(event, want string) {
	c.t.Helper()
	c.answers(ingest, `{"event": `+event+`}`, want, "result", "values")
}

// decode returns nil for what is not JSON.
func decode(text string) (v any) {
	if json.Unmarshal([]byte(text), &v) != nil {
		return nil
	}
	return v
}

func encode(v any) string {
	text, _ := json.Marshal(v) // v is made of what JSON has
	return string(text)
}

// unordered sorts every array in v, since Rulio's are sets.
func unordered(v any) any {
	switch v := v.(type) {
	case object:
		for _, member := range v {
			unordered(member)
		}
	case []any:
		for _, item := range v {
			unordered(item)
		}
		slices.SortFunc(v, func(a, b any) int { return strings.Compare(encode(a), encode(b)) })
	}
	return v
}
