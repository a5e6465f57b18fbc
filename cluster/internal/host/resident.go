package host

import (
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// Residents are actors that live on a node of their own choosing, and not with
// a partition. Calls reach them as they reach any other: bounded, in order, and
// again if the node is lost. Neither method may block.
type Residents interface {
	// Locate says where a request goes, if it is for one of them.
	Locate(*envelope.Request) (Home, bool)
	// Accept takes a request on the node that Locate named. If it returns true,
	// answer is called once, later, from another goroutine.
	Accept(r *envelope.Request, deadline time.Time, answer func(envelope.Response)) bool
}

// Home is where a request for a resident goes.
type Home struct {
	// Mailbox is shared by the requests that keep their order.
	Mailbox string
	// Node is an id. While it is empty, the request waits.
	Node string
	// Refusal, if not nil, is the answer.
	Refusal error
}

// Reside sets the residents, before Follow is first called.
func (h *Host) Reside(r Residents) { h.residents = r }

// Visit is Request for a resident. It returns false if r is for none.
func (h *Host) Visit(r *envelope.Request, done func(envelope.Response)) bool {
	if h.residents == nil {
		return false
	}
	home, ok := h.residents.Locate(r)
	switch {
	case !ok:
	case home.Refusal != nil:
		done(envelope.Fail(home.Refusal))
	default:
		h.send(nil, call{Address: home.Mailbox, Request: r, Resident: true}, home.Mailbox, done)
	}
	return ok
}

// destination returns the node that serves a call now, if there is one.
func (h *Host) destination(c *call, partition int) (node string, refusal error) {
	if !c.Resident {
		if owner := h.membership.Roster().Partitions[partition]; owner.Next == "" {
			return owner.Owner, nil
		}
		return "", nil
	}
	home, ok := h.residents.Locate(c.Request)
	if !ok {
		return "", envelope.Failf(envelope.StatusNotFound, "%s is gone", c.Address)
	}
	return home.Node, home.Refusal
}
