// Package trace keeps the spans of one node, and makes a tree of those of all.
package trace

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// The kinds of span that have a meaning here.
const (
	request  = "request"
	event    = "event"
	message  = "message"
	delivery = "delivery"
	rule     = "rule"
	action   = "action"
)

// ID names a span. Those of one node ascend from a random start.
type ID uint64

// MarshalText implements encoding.TextMarshaler. JSON's numbers are too short.
func (id ID) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%016x", uint64(id)), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *ID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*id = ID(n)
	return err
}

// Subject is what a span is about.
type Subject struct {
	Kind    string `json:"kind"`
	From    string `json:"from,omitempty"`
	Address string `json:"address,omitempty"`
	Name    string `json:"name,omitempty"`
	Topic   string `json:"topic,omitempty"`
}

// Span is a cluster.Span that has ended.
type Span struct {
	ID ID `json:"id"`
	// Parent and Depth are set by Arrange.
	Parent ID  `json:"parent,omitzero"`
	Depth  int `json:"depth"`
	Subject
	Detail string `json:"detail,omitempty"`
	// Node is an id in a Book, where it is empty for the node's own.
	Node     string         `json:"node"`
	Start    time.Time      `json:"start"`
	Duration float64        `json:"duration_ms"`
	Status   cluster.Status `json:"status"`
	Error    string         `json:"error,omitempty"`

	// Message is the id in its header.
	Message string   `json:"-" codec:"message"`
	Sent    []string `json:"-" codec:"sent"`
}

// End returns when s ended.
func (s *Span) End() time.Time {
	return s.Start.Add(time.Duration(s.Duration * float64(time.Millisecond)))
}

// Failed reports whether s did.
func (s *Span) Failed() bool { return s.Status != cluster.StatusSuccess }

// Passes reports whether s happened at an address, or is what that has sent.
func (s *Span) Passes(address string) bool {
	return s.Address == address || s.travels() && s.From == address
}

// travels reports whether s is a request or a message as its sender sent it.
func (s *Span) travels() bool { return s.Kind == request || s.Kind == event || s.Kind == message }

// Milliseconds returns a duration as spans have it.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Root returns the part of a correlator that names its trace. A context broker
// adds to one after a semicolon, each time that it passes through.
func Root(correlator string) string {
	if root, _, _ := strings.Cut(correlator, ";"); root != "" {
		return root
	}
	return correlator
}
