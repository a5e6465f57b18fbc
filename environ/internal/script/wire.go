// Package script is the inside of a container: a child process that runs
// JavaScript aktors on goja, each in a runtime of its own. It talks to its node
// over standard input and output, and exits when that input ends.
package script

import (
	"bufio"
	"encoding/gob"
	"io"
	"sync"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// Order is what a node sends. It is for an instance, or else a ping. Both ends
// are one binary, so this is no format that has to last.
type Order struct {
	Instance uint64
	// One of these is set.
	Start *Start
	Call  *guest.Call
	Reply *guest.Reply
	Kill  bool
	// Memory is the container's limit, and comes with each ping.
	Memory int64
	// Ticket is that of the act to which Reply belongs.
	Ticket uint64
}

// Start has a container run an aktor.
type Start struct {
	guest.Identity
	// File is what errors call the source.
	File   string
	Source []byte
}

// Report is what a container sends. Without an instance it answers a ping.
type Report struct {
	Instance uint64
	// One of these is set.
	Act    *guest.Act
	Paused bool // before it is online
	Online bool
	Ended  *guest.Ending
	Level  string
	// Ticket, unless it is zero, asks for a reply to the act.
	Ticket uint64
	// Text is what is logged at the Level.
	Text string
}

// Label is that of the goroutine of an instance, and has INSTANCE/CALL/IS_REQUEST.
// A crash prints it, and so shows whose code was running.
const Label = "instance"

// uplink is the way to the node. It is safe for concurrent use.
type uplink struct {
	mu      sync.Mutex
	buffer  *bufio.Writer
	encoder *gob.Encoder
}

func newUplink(w io.Writer) *uplink {
	buffer := bufio.NewWriter(w)
	return &uplink{buffer: buffer, encoder: gob.NewEncoder(buffer)}
}

// add has a report go with the next that is sent. A failure means that the node
// is gone, which the reader finds out.
func (u *uplink) add(r Report) {
	u.mu.Lock()
	defer u.mu.Unlock()
	_ = u.encoder.Encode(r)
}

func (u *uplink) send(r Report) {
	u.mu.Lock()
	defer u.mu.Unlock()
	_, _ = u.encoder.Encode(r), u.buffer.Flush()
}
