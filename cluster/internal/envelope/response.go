package envelope

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Status is the outcome of a request.
type Status string

// The statuses.
const (
	StatusSuccess      Status = "status.success"
	StatusFailure      Status = "status.failure"
	StatusInvalid      Status = "status.failure.invalid"
	StatusUnauthorized Status = "status.failure.unauthorized"
	StatusNotFound     Status = "status.failure.not_found"
	StatusTooLarge     Status = "status.failure.too_large"
	StatusBusy         Status = "status.failure.busy"
	StatusTimeout      Status = "status.failure.timeout"
	StatusUnavailable  Status = "status.failure.unavailable"

	StatusAlreadyRunning Status = "status.failure.already_running"
	StatusNoSuchAktor    Status = "status.failure.no_such_aktor"
)

// Passing reports whether the same request may succeed later.
func (s Status) Passing() bool {
	return s == StatusBusy || s == StatusTimeout || s == StatusUnavailable
}

type failure struct {
	error
	status Status
}

func (f failure) Unwrap() error { return f.error }

// Failf formats an error that has a status.
func Failf(status Status, format string, args ...any) error {
	return failure{fmt.Errorf(format, args...), status}
}

// StatusOf returns the status that reports err.
func StatusOf(err error) Status {
	if err == nil {
		return StatusSuccess
	}
	if f, ok := errors.AsType[failure](err); ok {
		return f.status
	}
	if _, damaged := errors.AsType[*kv.Damage](err); damaged {
		return StatusUnavailable
	}
	switch {
	case errors.Is(err, store.ErrTooLarge):
		return StatusTooLarge
	case errors.Is(err, store.ErrBusy):
		return StatusBusy
	case errors.Is(err, context.DeadlineExceeded):
		return StatusTimeout
	case errors.Is(err, store.ErrFull), errors.Is(err, store.ErrClosed), errors.Is(err, store.ErrNoLeader), errors.Is(err, context.Canceled):
		return StatusUnavailable
	default:
		return StatusFailure
	}
}

// Response is the answer to a request.
type Response struct {
	Status Status `json:"status"`
	Error  string `json:"error,omitempty"`
	// JSON is the whole response object, with the fields of the result. It may be shared.
	JSON []byte `json:"-" codec:"json"`
	// Secret says that the response must be neither stored nor shown to others.
	Secret bool `json:"-" codec:"secret"`
	// Absent says that nobody serves the address at present.
	Absent bool `json:"-"`
	// Everywhere says that the caller is answered only once all nodes have the change.
	Everywhere bool `json:"-" codec:"everywhere"`
	// Effective says that the actor's turn wrote or sent something, or was Notable.
	Effective bool `json:"-" codec:"effective"`
	// Node is the id of the node whose actor answered.
	Node string `json:"-"`
}

// Err returns the failure that r reports, or nil.
func (r Response) Err() error {
	if r.Status == StatusSuccess {
		return nil
	}
	return failure{errors.New(r.Error), r.Status}
}

// Fail returns the response that reports err, which may be nil.
func Fail(err error) Response { return Respond[struct{}](nil, err) }

// appender is a result that is made so often, of JSON that is already checked,
// that it writes its own fields, each after a comma.
type appender interface{ AppendFields([]byte) []byte }

var succeeded = slices.Clip([]byte(`{"status":"status.success"}`))

// Respond returns the response that reports err, with the fields of result if
// that is not nil.
func Respond[R any](result *R, err error) Response {
	if err == nil && result == nil {
		return Response{Status: StatusSuccess, JSON: succeeded}
	}
	r := Response{Status: StatusOf(err)}
	if err == nil {
		r.JSON = append(make([]byte, 0, 128), succeeded...)
	} else {
		r.Error = err.Error()
		r.JSON, _ = json.Marshal(r, jsonopt.Lenient) // two strings
	}
	if result == nil {
		return r
	}
	if own, ok := any(result).(appender); ok {
		r.JSON = append(own.AppendFields(r.JSON[:len(r.JSON)-1]), '}')
		return r
	}
	fields, err := json.Marshal(result, jsonopt.Lenient)
	if err != nil {
		return Fail(fmt.Errorf("the result cannot be written as JSON: %w", err))
	}
	if len(fields) > len("{}") {
		r.JSON[len(r.JSON)-1] = ','
		r.JSON = append(r.JSON, fields[1:]...)
	}
	return r
}

// ParseResponse reads a response object.
func ParseResponse(object []byte) (Response, error) {
	var r Response
	err := Decode("response", object, &r, false)
	r.JSON = object
	return r, err
}
