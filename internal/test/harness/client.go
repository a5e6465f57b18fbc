package harness

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Client calls a node as one caller.
type Client struct {
	// URL and Broker are the node's, as http:// and tcp:// URLs.
	URL, Broker string
	ID, Token   string
	HTTPClient  *http.Client

	tb testing.TB
}

func newClient(tb testing.TB, httpAddress, mqttAddress string) Client {
	return Client{
		tb: tb, URL: "http://" + httpAddress, Broker: "tcp://" + mqttAddress, ID: "system", Token: Token,
		HTTPClient: &http.Client{Timeout: Patience, Transport: &http.Transport{MaxIdleConnsPerHost: 128}},
	}
}

// Reply is the answer to an HTTP request. If there was none, Code is zero and
// Error says why.
type Reply struct {
	Code   int
	Header http.Header
	Body   string
	Status cluster.Status
	Error  string
}

// OK reports whether the status is success.
func (r Reply) OK() bool { return r.Status == cluster.StatusSuccess }

func (r Reply) String() string { return fmt.Sprint(r.Code, " ", cmp.Or(r.Body, r.Error)) }

// Get returns the JSON at a path of keys and indexes in the body, or "".
func (r Reply) Get(path ...string) string { return Get(r.Body, path...) }

// Get returns the JSON at a path of keys and indexes in a document, or "".
func Get(document string, path ...string) string {
	at := jsontext.Value(document)
	for _, step := range path {
		var members map[string]jsontext.Value
		var items []jsontext.Value
		if i, err := strconv.Atoi(step); err == nil && json.Unmarshal(at, &items, jsonopt.Classic) == nil && i < len(items) {
			at = items[i]
		} else if json.Unmarshal(at, &members, jsonopt.Classic) == nil {
			at = members[step]
		} else {
			return ""
		}
	}
	return string(at)
}

// Do makes a request, with further headers as name and value in turn. It may be
// called from any goroutine.
func (c Client) Do(method, path, body string, headers ...string) Reply {
	request, err := http.NewRequestWithContext(context.Background(), method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return Reply{Error: err.Error()}
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := c.HTTPClient.Do(request)
	if err != nil {
		return Reply{Error: err.Error()}
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return Reply{Error: err.Error()}
	}
	parsed, _ := cluster.ParseResponse(data) // not every route answers with one
	return Reply{response.StatusCode, response.Header, strings.TrimSpace(string(data)), parsed.Status, parsed.Error}
}

// Try runs an operation. It may be called from any goroutine.
func (c Client) Try(address, name, params string, headers ...string) Reply {
	return c.Do(http.MethodPost, "/v1/"+address+"/:request/"+name, params, headers...)
}

// Call runs an operation that must succeed.
func (c Client) Call(address, name, params string, headers ...string) Reply {
	c.tb.Helper()
	r := c.Try(address, name, params, headers...)
	if !r.OK() {
		c.tb.Fatalf("%s %s %s: %s", address, name, params, r)
	}
	return r
}

// Fails runs an operation that must fail with a status, and name its cause.
func (c Client) Fails(address, name, params string, status cluster.Status, cause string) {
	c.tb.Helper()
	if r := c.Try(address, name, params); r.Status != status || !strings.Contains(r.Error, cause) {
		c.tb.Errorf("%s %s %.200s:\n got %.400s\nwant %s with %q", address, name, params, r, status, cause)
	}
}

// As creates a token from the params of token_create, and returns its client.
func (c Client) As(params string) Client {
	c.tb.Helper()
	var created struct{ ID, Token string }
	Check(c.tb, json.Unmarshal([]byte(c.Call("service/cluster", "token_create", params).Body), &created, jsonopt.Classic))
	c.ID, c.Token = created.ID, created.Token
	return c
}

// Anonymous returns a client without a token.
func (c Client) Anonymous() Client {
	c.ID, c.Token = "", ""
	return c
}

// Ready reports whether the node says that it is.
func (c Client) Ready() bool { return c.Do(http.MethodGet, "/readyz", "").OK() }
