// Package errand is how one kind asks another for something, beside its own
// turns: by address, with the rights of system, and passing a correlator on.
package errand

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// Errand names an operation at an address, and who asks for it.
type Errand struct {
	Node           *cluster.Node
	From, To, Name string
}

var lenient = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), json.Deterministic(true))

// Ask returns the fields of the response, or the failure that it reports.
func Ask[R, P any](ctx context.Context, e Errand, params P) (result R, _ error) {
	data, err := json.Marshal(params, lenient)
	if err != nil {
		return result, err
	}
	response := e.Node.Call(ctx, &cluster.Request{
		Header: Header(e.From, Correlator(ctx)), Caller: cluster.Caller{ID: e.From, Role: cluster.System}, Address: e.To, Name: e.Name, Params: data,
	})
	if err = response.Err(); err == nil {
		err = cluster.Decode("response", response.JSON, &result, false)
	}
	return result, err
}

// Tell is Ask without a result.
func Tell[P any](ctx context.Context, e Errand, params P) error {
	_, err := Ask[struct{}](ctx, e, params)
	return err
}

// Header returns one with a new id. It carries on a correlator, unless that is empty.
func Header(from, correlator string) cluster.Header {
	h, _ := cluster.Stamp(from, "", "") // only a given id can be wrong
	if correlator != "" {
		h.Correlator = correlator
	}
	return h
}

type correlatorKey struct{}

// Because has the errands of a context carry on a correlator.
func Because(ctx context.Context, correlator string) context.Context {
	return context.WithValue(ctx, correlatorKey{}, correlator)
}

// Correlator returns what Because was given, or "".
func Correlator(ctx context.Context) string {
	correlator, _ := ctx.Value(correlatorKey{}).(string)
	return correlator
}

// Pause waits before another try. It returns false, and at once, if ctx ends.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
