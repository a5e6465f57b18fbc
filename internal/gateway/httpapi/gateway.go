// Package httpapi is the HTTP gateway. Its routes mirror the topics.
package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/kit/document"
)

// Gateway is an http.Handler.
type Gateway struct {
	Node   *cluster.Node
	Tokens *access.Tokens
	Broker *broker.Broker
	// Dialects serve further routes: Rulio's, Perseo's, Prometheus's.
	Dialects []Dialect
	// Ready says why the node should get no traffic, or returns nil.
	Ready func() error
	// Hosts are further names by which callers without a token may reach the node.
	Hosts      []string
	MaxMessage int
	// Closing ends the streams, which would otherwise hold up a shutdown.
	Closing <-chan struct{}
}

// Dialect translates the routes that another system expects to operations.
type Dialect interface {
	// Claims reports whether a path is one of its own.
	Claims(path string) bool
	Serve(*Exchange)
}

// Exchange is a request whose caller is known.
type Exchange struct {
	http.ResponseWriter
	Request *http.Request
	// Stamp is the header for what the request asks.
	Stamp cluster.Header
	// Body is the whole of it, as UTF-8.
	Body []byte

	pass *access.Pass
	node *cluster.Node
}

// Caller returns who is calling.
func (x *Exchange) Caller() *cluster.Caller { return &x.pass.Caller }

// Call runs an operation as the caller.
func (x *Exchange) Call(address, name string, params []byte) cluster.Response {
	// The node answers within its time-out, and would go on for a client that has gone.
	return x.node.Call(context.Background(), &cluster.Request{Header: x.Stamp, Caller: x.pass.Caller, Address: address, Name: name, Params: params})
}

// Start is Call for one of several that a request makes, which are told apart by
// their step. They arrive in the order in which they are started.
func (x *Exchange) Start(step int, address, name string, params []byte) <-chan cluster.Response {
	r := &cluster.Request{Header: x.Stamp, Caller: x.pass.Caller, Address: address, Name: name, Params: params}
	r.Header.ID += "/" + strconv.Itoa(step)
	answer := make(chan cluster.Response, 1)
	x.node.Request(r, func(response cluster.Response) { answer <- response })
	return answer
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.URL.Path == "/healthz":
		respond(w, cluster.Fail(nil))
		return
	case r.URL.Path == "/readyz":
		respond(w, cluster.Fail(g.Ready()))
		return
	case r.Header["Upgrade"] != nil && strings.EqualFold(r.Header.Get("Upgrade"), "websocket"):
		g.webSocket(w, r)
		return
	}
	pass, err := g.Tokens.Admit("", Token(r))
	if cluster.StatusOf(err) == cluster.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
		write(w, http.StatusUnauthorized, cluster.Fail(err).JSON)
		return
	} else if err != nil {
		respond(w, cluster.Fail(err))
		return
	}
	x := &Exchange{ResponseWriter: w, Request: r, pass: pass, node: g.Node}
	if pass.Anonymous {
		err = g.checkOrigin(r)
	}
	if err == nil {
		x.Stamp, err = cluster.Stamp(pass.ID, r.Header.Get("Idempotency-Key"), cmp.Or(r.Header.Get("Correlator"), r.Header.Get("Fiware-Correlator")))
	}
	if err == nil {
		w.Header()["Correlator"] = []string{x.Stamp.Correlator}
		if x.Body, err = g.readBody(r); cluster.StatusOf(err) == cluster.StatusTooLarge {
			refuseBody(w, r, cluster.Fail(err))
			return
		}
	}
	if err == nil {
		err = g.route(x)
	}
	if err != nil {
		respond(w, cluster.Fail(err))
	}
}

// Token returns that of a request. It takes no cookie and no basic authentication,
// which a browser would add by itself to the requests of a foreign page.
func Token(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return r.Header.Get("X-Auth-Token")
}

func (g *Gateway) readBody(r *http.Request) (body []byte, err error) {
	limit := int64(g.MaxMessage)
	switch {
	case r.ContentLength > limit:
	case r.ContentLength >= 0:
		body = make([]byte, r.ContentLength)
		_, err = io.ReadFull(r.Body, body)
	default:
		body, err = io.ReadAll(io.LimitReader(r.Body, limit+1))
	}
	if max(r.ContentLength, int64(len(body))) > limit {
		return nil, cluster.Failf(cluster.StatusTooLarge, "a request may have %d bytes; see limits.message", limit)
	}
	if err == nil && len(body) > 1 && (body[0] >= utf8.RuneSelf || body[0] == 0 || body[1] == 0) {
		body, err = io.ReadAll(document.NewReader(bytes.NewReader(body)))
	}
	if err != nil {
		return nil, cluster.Failf(cluster.StatusInvalid, "the body cannot be read: %w", err)
	}
	return body, nil
}
