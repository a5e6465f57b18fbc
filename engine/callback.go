package engine

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Scripts written for Rulio often reach their own location through its HTTP
// routes. Here that location is busy running the script, so each would wait for
// the other. Only the server can tell whether a URL is its own: a call that
// names the script's location is marked as Reflexive, the server hands it back,
// and the script's Tx does what was asked.

// fetch makes a script's HTTP call.
func (h *host) fetch(r Request) (Response, error) {
	route, params := h.callback(r)
	r.Reflexive = route != ""
	response, err := h.tx.fetch(r)
	if err != nil || !response.HandedBack {
		return response, err
	}
	answer, err := h.serve(route, params)
	switch {
	case errors.Is(err, ErrTooLarge), errors.Is(err, errNoCallback):
		return Response{}, err
	case err != nil:
		return Response{Status: http.StatusBadRequest, Body: err.Error()}, nil
	}
	body := answer.AppendUpTo(nil, h.tx.engine.limits.Output)
	return Response{Status: http.StatusOK, Body: string(body)}, h.tx.spend(len(body))
}

// callback returns what follows "/loc/" in a request that names the script's
// location, with its parameters. The route of any other request is "".
func (h *host) callback(r Request) (route string, params value.Value) {
	target, err := url.Parse(r.URL)
	if err != nil || !strings.Contains(r.URL, "location") && !strings.Contains(r.Body, "location") {
		return "", params
	}
	form := target.RawQuery
	body, err := value.Parse([]byte(r.Body), h.tx.engine.limits.Depth+1)
	if err != nil {
		form += "&" + r.Body
	}
	var members []value.Member
	fields, _ := url.ParseQuery(form) // whatever is malformed is left out
	for name := range fields {
		v, err := value.Parse([]byte(fields.Get(name)), h.tx.engine.limits.Depth)
		if err != nil || v.Scalar() {
			v = value.String(fields.Get(name))
		}
		members = append(members, value.Member{Key: name, Value: v})
	}
	params = value.Object(append(members, body.Members()...)...)
	if name, _ := params.Get("location"); name.Text() != h.Location() {
		return "", params
	}
	path := target.Path
	if uri, ok := params.Get("uri"); ok {
		path = uri.Text()
	}
	_, route, _ = strings.Cut(path, "/loc/")
	return route, params
}

var errNoCallback = errors.New("a script cannot call this route of its own location; use the functions of Env")

// serve answers a route with the function of Env that does the same.
func (h *host) serve(route string, params value.Value) (value.Value, error) {
	args := func(names ...string) arguments {
		values := make([]value.Value, len(names))
		for i, name := range names {
			values[i], _ = params.Get(name)
		}
		return arguments{route, values}
	}
	_, take := params.Get("take")
	switch {
	case route == "events/ingest":
		tree, err := h.raise(args("event"))
		return value.Object(value.Member{Key: "id", Value: value.String("")}, value.Member{Key: "result", Value: tree}), err
	case route == "facts/add":
		id, err := h.addFact(args("id", "fact"))
		return value.Object(value.Member{Key: "id", Value: id}), err
	case route == "rules/add":
		id, err := h.addRule(args("id", "rule"))
		return value.Object(value.Member{Key: "id", Value: id}), err
	case route == "facts/rem", route == "rules/rem":
		id, err := h.remove(args("id"))
		return value.Object(value.Member{Key: "given", Value: id}, value.Member{Key: "removed", Value: id}), err
	case route == "facts/search" && !take:
		return h.find(args("pattern"), args("inherited").text(0) == "true")
	case route == "facts/query":
		return h.runQuery(args("query"))
	}
	return value.Value{}, fmt.Errorf("/loc/%s: %w", route, errNoCallback)
}
