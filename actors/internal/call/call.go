// Package call is how one kind of actor asks another for something, beside its own
// turns: by address, with the rights of system, and passing a correlator on. It holds no state.
package call

import (
	"context"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Target names an operation at an address, and who asks for it.
type Target struct {
	Node           *cluster.Node
	From, To, Name string
}

// Ask returns the fields of the response, or the failure that it reports.
func Ask[R, P any](ctx context.Context, to Target, params P) (result R, _ error) {
	data, err := json.Marshal(params, jsonopt.Lenient)
	if err != nil {
		return result, err
	}
	response := to.Node.Call(ctx, &cluster.Request{
		Header: Header(to.From, Correlator(ctx)), Caller: cluster.Caller{ID: to.From, Role: cluster.System}, Address: to.To, Name: to.Name, Params: data,
	})
	if err = response.Err(); err == nil {
		err = cluster.Decode("response", response.JSON, &result, false)
	}
	return result, err
}

// Tell is Ask without a result.
func Tell[P any](ctx context.Context, to Target, params P) error {
	_, err := Ask[struct{}](ctx, to, params)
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

// WithCorrelator returns a context whose calls carry on a correlator.
func WithCorrelator(ctx context.Context, correlator string) context.Context {
	return context.WithValue(ctx, correlatorKey{}, correlator)
}

// Correlator returns what WithCorrelator was given, or "".
func Correlator(ctx context.Context) string {
	correlator, _ := ctx.Value(correlatorKey{}).(string)
	return correlator
}

// Retryable reports whether a call that has failed may succeed if it is made again.
func Retryable(err error) bool { return cluster.StatusOf(err).Passing() }
