package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

var errDry = errors.New("explain makes no outside calls, so it cannot tell what this would give")

// outside marks a function whose effects cannot be taken back.
func outside(f envFunction) envFunction {
	return func(h *host, args arguments) (v value.Value, err error) {
		if err = errDry; !h.tx.dry {
			v, err = f(h, args)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", args.function, err)
		}
		return v, err
	}
}

func (h *host) get(args arguments) (value.Value, error) {
	response, err := h.fetch(Request{Method: http.MethodGet, URL: args.text(0), Repeatable: true})
	return value.String(response.Body), err
}

func (h *host) getCached(args arguments) (value.Value, error) {
	kept, err := h.tx.cached(args.text(0), true)
	if err != nil {
		return value.Value{}, err
	}
	return value.String(kept.text), nil
}

func scriptRequest(method, target, body, contentType string) Request {
	method = strings.ToUpper(cmp.Or(method, http.MethodGet))
	return Request{
		Method: method, URL: target, Body: body, Repeatable: method == http.MethodGet,
		Header: http.Header{"Content-Type": {cmp.Or(contentType, "application/json")}},
	}
}

// http keeps cookies from one call of a script to the next.
func (h *host) http(args arguments) (value.Value, error) {
	request := scriptRequest(args.text(0), args.text(1), args.text(2), args.text(3))
	target, err := url.Parse(request.URL)
	if err != nil {
		return value.Value{}, err
	}
	if h.cookies == nil {
		h.cookies, _ = cookiejar.New(nil) // never fails
	}
	for _, cookie := range h.cookies.Cookies(target) {
		(&http.Request{Header: request.Header}).AddCookie(cookie)
	}
	response, err := h.fetch(request)
	h.cookies.SetCookies(target, (&http.Response{Header: response.Header}).Cookies())
	return value.String(response.Body), err
}

// httpx answers under the names in Rulio's manual and under those that Rulio
// really uses, which are capitalized.
func (h *host) httpx(args arguments) (value.Value, error) {
	spec := args.at(0).Required()
	request := scriptRequest(spec.Get("method").Text(), spec.Get("uri").Required().Text(), spec.Get("body").Text(), spec.Get("contentType").Text())
	for name, text := range spec.Get("headers").TextMap() {
		request.Header.Set(name, text)
	}
	for _, client := range []form.Field{spec.Get("clientSpec"), spec.Get("client")} {
		request.Insecure = request.Insecure || client.Get("insecureSkipVerify").Bool()
		request.Timeout = cmp.Or(request.Timeout, duration(client.Get("timeout")), duration(client.Get("responseHeaderTimeout")))
	}
	if spec.Err() != nil {
		return value.Value{}, spec.Err()
	}
	response, err := h.fetch(request)
	var headers []value.Member
	for name, texts := range response.Header {
		headers = append(headers, value.Member{Key: name, Value: value.Strings(texts)})
	}
	return alsoCapitalized(value.Object(
		value.Member{Key: "status", Value: value.Int(int64(response.Status))},
		value.Member{Key: "body", Value: value.String(response.Body)},
		value.Member{Key: "headers", Value: value.Object(headers...)})), err
}

func alsoCapitalized(object value.Value) value.Value {
	for _, m := range object.Members() {
		object = object.With(strings.ToUpper(m.Key[:1])+m.Key[1:], m.Value)
	}
	return object
}

// duration reads a Go duration or a number of nanoseconds.
func duration(f form.Field) time.Duration {
	if f.Value.Kind() != value.KindString {
		return time.Duration(f.Value.Float())
	}
	d, err := time.ParseDuration(f.Text())
	f.Check(err)
	return d
}

func (h *host) exec(args arguments) (value.Value, error) {
	spec := args.at(0).Required()
	return h.command(spec, spec.Get("path").Required().Text(), spec.Get("args").Texts())
}

func (h *host) bash(args arguments) (value.Value, error) {
	return h.command(args.at(1), "bash", []string{"-c", args.text(0)})
}

func (h *host) command(spec form.Field, path string, args []string) (value.Value, error) {
	run := h.tx.engine.options.Exec
	if run == nil {
		return value.Value{}, errors.New("scripts may not run commands; allow_exec in the configuration lets them")
	}
	command := Command{
		Path: path, Args: args, Dir: spec.Get("dir").Text(), Stdin: spec.Get("stdin").Text(),
		Env: spec.Get("env").TextMap(), AddEnv: spec.Get("addEnv").TextMap(),
	}
	if spec.Err() != nil {
		return value.Value{}, spec.Err()
	}
	ctx, cancel := context.WithDeadline(h.tx.ctx, h.tx.deadline)
	defer cancel()
	stdout, stderr, err := run(ctx, command)
	problem := ""
	if err != nil {
		problem = err.Error()
	}
	return value.Object(
		value.Member{Key: "Stdout", Value: value.String(stdout)},
		value.Member{Key: "Stderr", Value: value.String(stderr)},
		value.Member{Key: "Error", Value: value.String(problem)},
		value.Member{Key: "Success", Value: value.Bool(err == nil)}), nil
}
