package items

import (
	"fmt"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// There is one loop that events cannot make but changes can: robots that work
// again after each change, and each time make another. The change is either in
// the result, or a request that the work sends to the service by itself.

func (s *service) loopError() error {
	return fmt.Errorf("loop: robots have come round to this item and made a change %d times in a row", s.LoopRounds)
}

// countReruns refuses the changes of a result that has come round too often.
func (c *change) countReruns(again bool, of *draft) error {
	for _, d := range c.drafts {
		if !again || !d.edited() {
			continue
		}
		if d.Reruns = of.was.Reruns + 1; d.Reruns > c.LoopRounds {
			return c.loopError()
		}
	}
	return nil
}

// fromWork reports whether a change comes from the work on its item, which is
// known by the correlator that the work was given.
func (c *change) fromWork(d *draft) bool {
	if d.was.state.Exists() && d.was.Correlator == c.cause.Correlator {
		for _, w := range c.workloads {
			if w.leases[d.id] != nil {
				return true
			}
		}
	}
	return false
}

// countFeedback counts a request by which work has changed its own item, at most
// once for each second visit. A request is never refused for it, since it may
// only share the correlator.
func (c *change) countFeedback(d *draft) {
	if d.Version == d.was.Version || !c.fromWork(d) {
		return
	}
	for _, w := range c.workloads {
		if l := w.leases[d.id]; l != nil && !l.fedBack && w.robot != nil && d.was.state.Outcome(w.robot.Event) != "" {
			l.fedBack, d.Reruns = true, d.was.Reruns+1
		}
	}
}

// cutLoop records a failure in place of work that would make yet another change.
func (s *service) cutLoop(t *cluster.Turn, robot *line.Robot, ticket line.Ticket, h head) error {
	failure := engine.RobotFailure(fmt.Errorf(`%w; work should return its changes as "data", and not send item_put`, s.loopError()))
	_, err := s.finish(t, line.Report{Ticket: ticket, Event: robot.Event, Version: h.Version, Result: failure})
	if err != nil {
		return err
	}
	return over(ticket)
}
