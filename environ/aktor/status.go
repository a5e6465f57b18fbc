package aktor

import (
	"errors"
	"fmt"
)

// Status is the outcome of a request. An actor may answer with others than
// those that are named here.
type Status string

// The statuses of a failure.
const (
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

const statusSuccess Status = "status.success"

// passing reports whether the same request may succeed later.
func (s Status) passing() bool {
	return s == StatusBusy || s == StatusTimeout || s == StatusUnavailable
}

// Error is a failure that has a status. A [Handler] returns one to choose the
// status of its response.
type Error struct {
	Status  Status `json:"status"`
	Message string `json:"error"`
}

func (e *Error) Error() string {
	if e.Message == "" {
		return string(e.Status)
	}
	return e.Message
}

func failf(status Status, format string, args ...any) error {
	return &Error{status, fmt.Sprintf(format, args...)}
}

func statusOf(err error) Status {
	if err == nil {
		return statusSuccess
	}
	if failure, ok := errors.AsType[*Error](err); ok && failure.Status != "" {
		return failure.Status
	}
	return StatusFailure
}
