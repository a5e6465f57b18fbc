package items

import (
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

func (s *service) claim(t *cluster.Turn, c line.Claim) (*line.Claimed, error) {
	w := s.workload(c.Robot)
	if c.Revision != w.robot.Revision() {
		return nil, cluster.Failf(cluster.StatusUnavailable, "the robot %s is being changed", c.Robot)
	}
	w.nodes, w.chosen = c.Nodes, time.Now()
	w.stranded = len(c.Nodes) == 0 && w.canStart()
	w.woken = w.stranded // it keeps looking by itself
	if w.active() && len(c.Nodes) > 0 {
		w.lockBatch(t)
		return &line.Claimed{}, nil
	}
	for len(w.queue) > 0 {
		w.unlock(t, w.pop())
	}
	if w.robot == nil {
		for id := range w.leases {
			w.void(t, id)
		}
	}
	return &line.Claimed{Stranded: w.stranded}, nil
}

// leased is the fence: it refuses a ticket that is not the item's newest.
func (s *service) leased(ticket line.Ticket) (*workload, *lease, error) {
	if w := s.workloads[ticket.Robot]; w != nil {
		if l := w.leases[ticket.Item]; l != nil && l.Fence == ticket.Fence {
			return s.workload(ticket.Robot), l, nil
		}
	}
	return nil, nil, over(ticket)
}

func over(ticket line.Ticket) error {
	return cluster.Failf(cluster.StatusNotFound, "the lease %d of the robot %s on %q is over", ticket.Fence, ticket.Robot, ticket.Item)
}

func (s *service) extend(l *lease) line.Term {
	l.expires = s.expiry()
	return line.Term{Milliseconds: s.Lease.Milliseconds()}
}

// begin unlocks an item that the robot no longer wants.
func (s *service) begin(t *cluster.Turn, ticket line.Ticket) (*line.Task, error) {
	w, l, err := s.leased(ticket)
	if err != nil {
		return nil, err
	}
	if l.Void || !w.wants(ticket.Item) {
		w.unlock(t, ticket.Item)
		return nil, over(ticket)
	}
	h, err := s.head(ticket.Item)
	if err != nil {
		return nil, err
	}
	if h.Reruns > s.LoopRounds && h.state.Outcome(w.robot.Event) != "" {
		return nil, s.cutLoop(t, w.robot, ticket, h)
	}
	it, err := s.show(ticket.Item, h, h.Events)
	if err != nil {
		return nil, err
	}
	return &line.Task{Term: s.extend(l), Item: encode(it), Version: h.Version, Revision: w.robot.Revision(), Cause: h.Cause}, nil
}

// renew writes nothing: a service that takes over waits a whole term anyway.
func (s *service) renew(_ *cluster.Turn, ticket line.Ticket) (*line.Term, error) {
	_, l, err := s.leased(ticket)
	if err != nil {
		return nil, err
	}
	return new(s.extend(l)), nil
}

func (s *service) finish(t *cluster.Turn, r line.Report) (*none, error) {
	w, l, err := s.leased(r.Ticket)
	if err != nil {
		return nil, err
	}
	if l.Void || w.robot == nil {
		w.unlock(t, r.Item)
		return nil, over(r.Ticket)
	}
	if err = s.store(t, w.robot, r); err != nil && !cluster.StatusOf(err).Passing() {
		r.Result = engine.RobotFailure(err)
		err = s.store(t, w.robot, r)
	}
	if err == nil {
		w.unlock(t, r.Item)
	}
	return nil, err
}

func (s *service) release(t *cluster.Turn, ticket line.Ticket) (*none, error) {
	w, _, err := s.leased(ticket)
	if err == nil {
		w.unlock(t, ticket.Item)
		w.nodes = nil
	}
	return nil, err
}

// Wake takes back the items of nodes that have gone silent.
func (s *service) Wake(t *cluster.Turn) error {
	if err := s.node.Room(); err != nil {
		return err
	}
	now := time.Now()
	for _, w := range s.workloads {
		for id, l := range w.leases {
			if l.expires.After(now) {
				t.Alarm(l.expires)
				continue
			}
			s.Log.Warn("a lease has lapsed, and its item is to be done again", zap.String("robot", w.name), zap.String("item", id))
			w.unlock(t, id)
			w.nodes = nil
		}
	}
	s.advance(t)
	return nil
}
