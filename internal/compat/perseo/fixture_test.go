package perseo_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// tenant is a client of Perseo's routes.
type tenant struct {
	harness.Client
	t             *testing.T
	service, path string
}

func city(t *testing.T, n *harness.Node) tenant { return tenant{n.Client, t, "city", "/parks"} }

func (c tenant) at(service, path string) tenant {
	c.service, c.path = service, path
	return c
}

// expect makes a request that must be answered with a status code.
func (c tenant) expect(code int, method, path, body string, headers ...string) harness.Reply {
	c.t.Helper()
	r := c.Do(method, path, body, append([]string{"Fiware-Service", c.service, "Fiware-ServicePath", c.path}, headers...)...)
	if r.Code != code {
		c.t.Fatalf("%s %s %s:\n got %s\nwant %d", method, path, body, r, code)
	}
	return r
}

func (c tenant) get(path string) harness.Reply {
	c.t.Helper()
	return c.expect(http.StatusOK, http.MethodGet, path, "")
}

// refused makes a request that must get a 400 that names its cause.
func (c tenant) refused(method, path, body, cause string) {
	c.t.Helper()
	r := c.expect(http.StatusBadRequest, method, path, body)
	has(c.t, r.Error, cause)
	harness.Equal(c.t, r.Get("data"), "null")
}

func rule(name, text, action string) string {
	return fmt.Sprintf(`{"name": %q, "text": %q, "action": %s}`, name, text, action)
}

const always = "select * from iotEvent"

func (c tenant) add(name, text, action string) {
	c.t.Helper()
	c.expect(http.StatusOK, http.MethodPost, "/rules", rule(name, text, action))
}

// notify sends an NGSIv2 notice, and returns the rules that its first entity fired.
func (c tenant) notify(entities ...string) string {
	c.t.Helper()
	return c.expect(http.StatusOK, http.MethodPost, "/notices", `{"data": [`+strings.Join(entities, ",")+`]}`).Get("data", "0", "fired")
}

func lamp(id string) string { return fmt.Sprintf(`{"id": %q, "type": "Lamp"}`, id) }

// settled waits until no action is pending, and returns the error of the first dead letter.
func (c tenant) settled() string {
	c.t.Helper()
	var list harness.Reply
	harness.Eventually(c.t, "the outbox is empty", func() bool {
		list = c.Call("service/outbox", "list", "")
		return list.Get("pending_count") == "0"
	})
	c.Call("service/outbox", "discard", `{"all": true}`)
	return list.Get("dead", "0", "error")
}

// request is one that a test's server has had.
type request struct {
	*http.Request
	body string
}

func (r request) String() string { return r.Method + " " + r.URL.String() + " " + r.body }

// hook is a server that notes each request, and answers as its test says.
type hook struct {
	*httptest.Server
	t        *testing.T
	requests chan request
}

func newHook(t *testing.T, answer func(http.ResponseWriter, request)) *hook {
	h := &hook{t: t, requests: make(chan request, 1024)}
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if h.requests <- (request{r, string(body)}); answer != nil {
			answer(w, request{r, string(body)})
		}
	}))
	t.Cleanup(h.Close)
	return h
}

func (h *hook) next() request {
	h.t.Helper()
	return harness.Receive(h.t, h.requests)
}

// post is an action that sends a text to h.
func (h *hook) post(template string) string {
	return fmt.Sprintf(`{"type": "post", "template": %q, "parameters": {"url": %q}}`, template, h.URL)
}

func has(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("there is no %q in %s", part, text)
		}
	}
}
