// Package rulio serves the routes of Comcast's Rulio, by translating each to an
// operation and its response back.
package rulio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Dialect implements httpapi.Dialect.
type Dialect struct {
	// Version is Troupe's own.
	Version string
	// VersionAlso is added to the answer of /version, for the clients of another
	// system that has that route.
	VersionAlso map[string]jsontext.Value
	// Ready answers the deep health checks.
	Ready func() error
	// HandBack answers a request that a script has made of its own location, which
	// would wait for itself, and reports whether it did.
	HandBack func(http.ResponseWriter, *http.Request) bool

	usage counters
}

var versionPrefix = regexp.MustCompile(`^/v?[.0-9]+/`)

// normalize drops the prefixes that Rulio lets its clients add.
func normalize(path string) string {
	if !strings.HasPrefix(path, "/api/") {
		path = versionPrefix.ReplaceAllLiteralString(path, "/")
	}
	return strings.TrimPrefix(path, "/api")
}

// Claims implements httpapi.Dialect.
func (*Dialect) Claims(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(normalize(path), "/"), "/")
	return slices.Contains([]string{"loc", "sys", "health", "version", "json", "yaml"}, first)
}

// Serve implements httpapi.Dialect. Errors are plain text, as Rulio's are.
func (d *Dialect) Serve(x *httpapi.Exchange) {
	if d.HandBack(x, x.Request) {
		return
	}
	params, err := readParams(x.Request.URL.RawQuery, x.Body)
	var body []byte
	if err == nil {
		c := &call{Exchange: x, dialect: d, params: params}
		body, err = c.run(cmp.Or(c.text("uri"), x.Request.URL.Path))
	}
	if body != nil {
		x.JSON(code(err), body)
	} else {
		http.Error(x, err.Error(), code(err))
	}
}

// code is 400 for whatever Rulio itself could have refused.
func code(err error) int {
	status := cluster.StatusOf(err)
	if err != nil && status != cluster.StatusUnauthorized && !status.Passing() {
		return http.StatusBadRequest
	}
	return httpapi.Code(status)
}

// call is one request, perhaps of a batch.
type call struct {
	*httpapi.Exchange
	dialect *Dialect
	params  object
	nesting int // batches around it
	// malformed is why a parameter that should hold JSON does not.
	malformed error
}

type object = map[string]jsontext.Value

// route answers a call. A body that comes with an error is sent all the same.
type route func(*call) ([]byte, error)

func (c *call) run(uri string) ([]byte, error) {
	path, _, _ := strings.Cut(uri, "?")
	path = normalize(path)
	if path == "/sys/util/batch" || path == "/sys/batch" {
		return c.batch()
	}
	for _, routes := range []map[string]route{locationRoutes, systemRoutes} {
		if handle := routes[path]; handle != nil {
			return handle(c)
		}
	}
	return nil, fmt.Errorf("Unknown URI '%s'", uri) //nolint:staticcheck // Rulio's words, which clients look for
}

// request runs an operation.
func (c *call) request(address, operation string, params object) cluster.Response {
	if c.malformed != nil {
		return cluster.Fail(c.malformed)
	}
	data := append(make([]byte, 0, 128), '{')
	for name, value := range params {
		if value != nil {
			data = append(append(append(append(append(data, '"'), name...), `":`...), value...), ',')
		}
	}
	began := time.Now()
	response := c.Call(address, operation, append(bytes.TrimSuffix(data, []byte(",")), '}'))
	c.dialect.usage.count(operation, time.Since(began), response.Status != cluster.StatusSuccess)
	return response
}

// ask runs an operation and reads its result, which may come with an error.
func ask[R any](c *call, address, operation string, params object) (result R, err error) {
	response := c.request(address, operation, params)
	err = cluster.Decode("response", response.JSON, &result, false)
	return result, cmp.Or(err, response.Err())
}

// reserved finds what has a meaning in an address.
var reserved = regexp.MustCompile(`[+#\p{Cc}]|^[$:]|/:`)

// escapeName makes an address of any name that Rulio would take, which even
// the empty one is.
func escapeName(name string) string {
	if cluster.CheckAddress("location", name) == nil {
		return name
	}
	return cmp.Or(reserved.ReplaceAllStringFunc(name, url.QueryEscape), "%")
}

// location returns the address of the location that the call names.
func (c *call) location() (string, error) {
	name := c.text("location")
	if name == "" && c.params["location"].Kind() != '"' {
		return "", missing("location")
	}
	return "location/" + escapeName(name), nil
}

func askLocation[R any](c *call, operation string, params object) (result R, err error) {
	address, err := c.location()
	if err != nil {
		return result, err
	}
	return ask[R](c, address, operation, params)
}

func missing(name string) error { return errors.New("Parameter " + name + " missing") }

// reply returns v as the body, unless there is an error.
func reply[T any](v T, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return json.Marshal(v, jsonopt.Lenient)
}

func quote(s string) jsontext.Value {
	quoted, _ := jsontext.AppendQuote(nil, s) // broken UTF-8 is replaced
	return quoted
}
