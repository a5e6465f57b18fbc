// Package letter is an action on its way out: what a location commits together
// with its changes, and what an outbox delivers.
package letter

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// The tables of letters, each under its location's name, oldest first.
const (
	Pending = "outbox"
	Dead    = "dead"
)

// Letter is an action and the story of its delivery.
type Letter struct {
	// ID is the idempotency key: the same in every attempt.
	ID         string        `json:"id"`
	Location   string        `json:"location"`
	Correlator string        `json:"correlator"`
	Trail      []string      `json:"trail,omitempty"`
	Created    time.Time     `json:"created"`
	Action     engine.Action `json:"action"`

	// Repeats is how often the action had been run for its entity under the
	// correlator, which came from outside.
	Repeats int `json:"repeats,omitzero"`

	Attempts int    `json:"attempts"`
	Error    string `json:"error,omitempty"`
	// Refused says that the letter is to die without an attempt.
	Refused bool `json:"refused,omitzero"`
}

// Encode returns l as it is stored.
func (l *Letter) Encode() []byte {
	data, _ := json.Marshal(l, jsonopt.Lenient) // plain data
	return data
}

// Decode is the inverse of Encode.
func Decode(data []byte) (*Letter, error) {
	l := new(Letter)
	if err := json.Unmarshal(data, l); err != nil {
		return nil, err
	}
	return l, nil
}

// Outward reports whether l leaves the cluster, and so needs a Sender.
func (l *Letter) Outward() bool { return l.Action.Outward() }

// Rights returns those of the author of l's rule.
func (l *Letter) Rights() cluster.Caller { return Rights(l.Action.Author) }

// Header returns what the letter's request or message is stamped with.
func (l *Letter) Header() cluster.Header {
	return cluster.Header{
		From: "location/" + l.Location, ID: l.ID, Correlator: l.Correlator,
		Timestamp: l.Created.UnixMilli(), Trail: l.Trail, Repeatable: true,
	}
}

// Message returns what a publish or emit action puts on the bus.
func (l *Letter) Message() (*cluster.Message, error) {
	a := l.Action
	if a.Type == "emit" {
		return cluster.NewEvent(l.Header(), a.Target, []byte(a.Body))
	}
	return &cluster.Message{
		Header: l.Header(), Topic: a.Target, Payload: []byte(a.Body), QoS: a.QoS, Retain: a.Retain,
		User: [][2]string{{"idempotency-key", l.ID}, {"correlator", l.Correlator}},
	}, nil
}

// Author returns what is kept with a rule of the caller who wrote it: the role
// and the grants. A rule outlives its author's token.
func Author(c *cluster.Caller) string {
	if c.Role == cluster.System {
		return string(cluster.System)
	}
	data, _ := json.Marshal(cluster.Caller{Role: c.Role, Locations: c.Locations, Topics: c.Topics}) // plain data
	return string(data)
}

// Rights is the inverse of Author. What it cannot read has none.
func Rights(author string) cluster.Caller {
	var c cluster.Caller
	if author == string(cluster.System) {
		c.Role = cluster.System
	} else if json.Unmarshal([]byte(author), &c) != nil {
		c = cluster.Caller{}
	}
	return c
}
