package letter

import (
	"context"
	"time"
)

// Sender makes one attempt at a letter that leaves the cluster. It is called
// from many goroutines, and must not change the letter.
type Sender func(context.Context, *Letter) Outcome

// Outcome is how an attempt ended. Without an error, the letter was delivered.
type Outcome struct {
	Err error
	// Final says that trying again would not help.
	Final bool
	// Rejected says that the destination took the letter, and failed on it.
	Rejected bool
	// Partial says that the rest of a letter that failed has had its effect.
	Partial bool
	// Wait is what the destination asked for before the next attempt.
	Wait time.Duration

	// Protocol tells "smpp" from "sms". By default it is the type of the action.
	Protocol string
	Traffic  Traffic
}

// Traffic counts the exchanges with servers, and the bytes of their bodies.
type Traffic struct {
	Calls       int `json:"calls"`
	FailedCalls int `json:"failed_calls"`
	Sent        int `json:"sent"`
	Received    int `json:"received"`
}

// Add counts more.
func (t *Traffic) Add(more Traffic) {
	*t = Traffic{t.Calls + more.Calls, t.FailedCalls + more.FailedCalls, t.Sent + more.Sent, t.Received + more.Received}
}
