// Package perseo serves the routes of FIWARE's Perseo, by translating each to
// operations on the location of its tenant.
package perseo

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Dialect implements httpapi.Dialect.
type Dialect struct {
	Log *zap.Logger

	meter meter
}

type object = map[string]jsontext.Value

// Version returns what Perseo's clients look for in the answer of /version.
func Version() map[string]jsontext.Value {
	return object{"error": encode[*string](nil), "data": encode(map[string]string{
		"name": "troupe", "description": "Troupe, serving the API of this version of Perseo", "version": "1.41.0",
	})}
}

// route answers one method on one path.
type route struct {
	serve func(*call) (reply, error)
	// counter is what the metrics call such a request, if anything.
	counter string
}

// routes are by path and method. A path that ends in a slash takes a name.
var routes = map[string]map[string]route{
	"/notices": {http.MethodPost: {(*call).notice, "notifications"}},
	"/rules": {
		http.MethodGet:  {serve: (*call).listRules},
		http.MethodPost: {(*call).putRule, "ruleCreation"},
	},
	"/rules/": {
		http.MethodGet:    {serve: (*call).getRule},
		http.MethodPut:    {(*call).putRule, "ruleUpdate"},
		http.MethodDelete: {(*call).deleteRule, "ruleDelete"},
	},
	visualPath: {
		http.MethodGet:  {serve: (*call).listVisual},
		http.MethodPost: {(*call).putVisual, "ruleCreation"},
	},
	visualPath + "/": {
		http.MethodGet:    {serve: (*call).getVisual},
		http.MethodPut:    {(*call).putVisual, "ruleUpdate"},
		http.MethodDelete: {(*call).deleteVisual, "ruleDelete"},
	},
	"/admin/translate": {http.MethodPost: {serve: (*call).translateVisual}},
	"/admin/log":       {http.MethodGet: {serve: (*call).getLevel}, http.MethodPut: {serve: (*call).setLevel}},
	"/admin/metrics":   {http.MethodGet: {serve: (*call).getMetrics}, http.MethodDelete: {serve: (*call).resetMetrics}},
}

func find(path string) (methods map[string]route, name string) {
	if path = strings.TrimRight(path, "/"); routes[path] != nil {
		return routes[path], ""
	}
	cut := strings.LastIndexByte(path, '/') + 1
	return routes[path[:cut]], path[cut:]
}

// Claims implements httpapi.Dialect.
func (*Dialect) Claims(path string) bool {
	methods, _ := find(path)
	return methods != nil
}

// call is one request.
type call struct {
	*httpapi.Exchange
	*Dialect
	name    string        // the one in the path
	tenants []ngsi.Tenant // one, or for a notice one for each entity
	steps   int
}

// reply is the answer to a call that has succeeded.
type reply struct {
	code int // 200 by default
	body jsontext.Value
}

// envelope is the body of most answers.
type envelope[T any] struct {
	Error *string `json:"error"`
	Data  T       `json:"data"`
	Count *int    `json:"count,omitzero"`
}

func enclose[T any](data T) reply { return reply{body: encode(envelope[T]{Data: data})} }

func refuse(code int, text string) reply { return reply{code, encode(envelope[*string]{Error: &text})} }

// Serve implements httpapi.Dialect.
func (d *Dialect) Serve(x *httpapi.Exchange) {
	began := time.Now()
	x.Header().Set("Fiware-Correlator", x.Stamp.Correlator)
	methods, name := find(x.Request.URL.Path)
	to, allowed := methods[x.Request.Method]
	if !allowed {
		list := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
		x.Header().Set("Allow", list)
		refuse(http.StatusMethodNotAllowed, "the methods of this route are: "+list).write(x)
		return
	}
	c := &call{Exchange: x, Dialect: d, name: name}
	var r reply
	err := cmp.Or(c.readTenants(), checkText(x.Body))
	if err == nil {
		r, err = to.serve(c)
	}
	if err != nil {
		r = refuse(httpapi.Code(cluster.StatusOf(err)), err.Error())
	}
	// Before the answer, so that whoever has that finds the request counted.
	if c.tenants != nil {
		d.meter.served(c.tenants[0], to.counter, len(x.Body), len(r.body), time.Since(began), err)
	}
	r.write(x)
}

func (r reply) write(x *httpapi.Exchange) {
	if code := cmp.Or(r.code, http.StatusOK); r.body == nil {
		x.WriteHeader(code)
	} else {
		x.JSON(code, r.body)
	}
}

// checkText refuses what would be read with replacement characters. In an id,
// they would have an update make a new entity.
func checkText(body []byte) error {
	for at := 0; at < len(body); {
		r, size := utf8.DecodeRune(body[at:])
		if r == utf8.RuneError && size == 1 {
			return invalidf("byte %d of the body is not UTF-8; send it in that encoding", at)
		}
		at += size
	}
	return nil
}

// readTenants sets those that the headers name, if the caller may use them all.
func (c *call) readTenants() error {
	if strings.HasPrefix(c.Request.URL.Path, "/admin/") {
		return nil
	}
	header := c.Request.Header
	service := cmp.Or(header.Get("Fiware-Service"), header.Get("NGSILD-Tenant"))
	var tenants []ngsi.Tenant
	for path := range strings.SplitSeq(header.Get("Fiware-ServicePath"), ",") {
		tenant, err := ngsi.NewTenant(service, strings.TrimSpace(path))
		if err = cmp.Or(err, c.Caller().MayUse(tenant.Location())); err != nil {
			return err
		}
		tenants = append(tenants, tenant)
	}
	if len(tenants) > 1 && !strings.HasPrefix(c.Request.URL.Path, "/notices") {
		return invalidf("Fiware-ServicePath lists %d paths, and a rule belongs to one", len(tenants))
	}
	c.tenants = tenants
	return nil
}

func (c *call) start(address, operation string, params object) <-chan cluster.Response {
	c.steps++
	return c.Start(c.steps, address, operation, encode(params))
}

// ask runs an operation and reads its result.
func ask[R any](c *call, address, operation string, params object) (R, error) {
	return read[R](<-c.start(address, operation, params))
}

func read[R any](response cluster.Response) (result R, err error) {
	err = cluster.Decode("response", response.JSON, &result, false)
	return result, cmp.Or(response.Err(), err)
}

func address(t ngsi.Tenant) string { return "location/" + t.Location() }

// encode writes plain data, and JSON that has been read before.
func encode[T any](v T) jsontext.Value {
	data, _ := json.Marshal(v, jsonopt.Lenient)
	return data
}

func invalidf(format string, args ...any) error {
	return cluster.Failf(cluster.StatusInvalid, format, args...)
}
