package engine

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Fetcher makes an HTTP call. Any status is a response, not an error.
type Fetcher func(context.Context, Request) (Response, error)

// Request is an HTTP call that an event waits for.
type Request struct {
	Method, URL string
	Header      http.Header
	Body        string
	// Timeout, if not zero, is the script's own wish.
	Timeout time.Duration
	// Insecure asks that the server's certificate is not checked.
	Insecure bool
	// Repeatable says that the call may be tried again after a failure.
	Repeatable bool
	// Reflexive says that a script is calling one of Rulio's routes for a location
	// with the name of its own.
	Reflexive bool
}

// Response is the answer to a Request.
type Response struct {
	Status int
	Header http.Header
	Body   string
	// HandedBack says that a Reflexive call was indeed to the script's own
	// location, which then answers it itself.
	HandedBack bool
}

// Executer runs a command. An error means that it did not run or did not
// succeed; its output is returned all the same.
type Executer func(context.Context, Command) (stdout, stderr string, err error)

// Command is a program that a script wants run.
type Command struct {
	Path  string
	Args  []string
	Dir   string
	Stdin string
	// Env, if not nil, is the whole environment. AddEnv adds to it.
	Env, AddEnv map[string]string
}

func (tx *Tx) fetch(r Request) (Response, error) {
	if tx.engine.options.Fetch == nil {
		return Response{}, errors.New("this engine makes no HTTP calls")
	}
	if err := tx.inTime(); err != nil {
		return Response{}, err
	}
	ctx, cancel := context.WithDeadline(tx.ctx, tx.deadline)
	defer cancel()
	return tx.engine.options.Fetch(ctx, r)
}

func isURL(s string) bool { return strings.HasPrefix(s, "http:") || strings.HasPrefix(s, "https:") }

// resolve returns the URLs of a service, from a random one on, which spreads the
// calls over them.
func (e *Engine) resolve(service string) ([]string, error) {
	if urls := e.options.Services[service]; len(urls) > 0 {
		first := rand.IntN(len(urls))
		return slices.Concat(urls[first:], urls[:first]), nil
	}
	if !isURL(service) {
		return nil, fmt.Errorf("%q is neither an http(s) URL nor a configured service", service)
	}
	return []string{service}, nil
}

// post tries one URL after another, until one answers without a 5xx. All get
// the same key, since one that failed may still have acted.
func (tx *Tx) post(urls []string, body string) (response Response, err error) {
	header := http.Header{"Content-Type": {"application/json"}, "Idempotency-Key": {uuid.NewString()}}
	for _, url := range urls {
		response, err = tx.fetch(Request{Method: http.MethodPost, URL: url, Body: body, Repeatable: true, Header: header.Clone()})
		if err == nil && response.Status < http.StatusInternalServerError {
			break
		}
	}
	return response, err
}

// call posts JSON to a service and returns its answer, which is a string if it
// is not JSON. An answer that has an "error" is a failure.
func (tx *Tx) call(service string, body value.Value) (value.Value, error) {
	urls, err := tx.engine.resolve(service)
	if err != nil {
		return value.Value{}, err
	}
	limit := tx.engine.limits.Output
	text := body.AppendUpTo(nil, limit)
	if len(text) > limit {
		return value.Value{}, form.TooLarge("the request to the service would be larger than %d bytes", limit)
	}
	response, err := tx.post(urls, string(text))
	if err != nil {
		return value.Value{}, err
	}
	answer, err := value.Parse([]byte(response.Body), tx.engine.limits.Depth)
	if err != nil {
		answer = value.String(response.Body)
	}
	if problem, _ := answer.Get("error"); problem.Kind() != value.KindNull && problem.Text() != "" {
		return answer, fmt.Errorf("the service answered with the error %s", problem.Brief())
	}
	if response.Status >= http.StatusMultipleChoices {
		return answer, fmt.Errorf("the service answered %d: %s", response.Status, answer.Brief())
	}
	return answer, nil
}

// execute hands an action to an executor, and returns its result.
func (f *firing) execute(e *action.Executor, bindings match.Bindings) (value.Value, error) {
	answer, err := f.tx.call(e.Endpoint, e.Request(bindings, f.tx.engine.limits.Output))
	if result, ok := answer.Get("result"); ok {
		answer = result
	}
	return answer, err
}

// Ask implements query.World.
func (f *firing) Ask(found []match.Bindings, m *match.Matcher, service string, p *match.Pattern, given match.Bindings) ([]match.Bindings, error) {
	if service == f.tx.location.name {
		return f.Search(found, m, p, given)
	}
	answer, err := f.tx.call(service, given.Apply(p.Source()))
	if err != nil {
		return nil, fmt.Errorf("fact service: %w", err)
	}
	root := form.New("the fact service's answer", answer)
	for _, fact := range inAnyCase(root, "Found").Items() {
		for _, bindings := range inAnyCase(fact, "Bindingss").Items() {
			bindings.Is(value.KindObject)
			row := slices.Clip(given)
			for _, b := range bindings.Value.Members() {
				// A service may tell more than it was asked, but not change what is known.
				if _, bound := given.Get(b.Key); !bound && match.IsVariable(b.Key) && match.Name(b.Key) != "" {
					row = append(row, b)
				}
			}
			if found = append(found, row); !m.Budget.Keep(len(row)) {
				return nil, m.Budget.Check(0)
			}
		}
	}
	return found, root.Err()
}

// inAnyCase is Get as Rulio does it for the answer of a fact service.
func inAnyCase(f form.Field, key string) form.Field {
	for _, m := range f.Value.Members() {
		if strings.EqualFold(m.Key, key) {
			return f.Get(m.Key)
		}
	}
	return f.Get(key)
}
