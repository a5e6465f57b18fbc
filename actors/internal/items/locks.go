package items

import (
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

func (s *service) claim(t *cluster.Turn, c line.Claim) (*line.Claimed, error) {
	st := s.station(c.Robot)
	if c.Revision != st.robot.Revision() {
		return nil, cluster.Failf(cluster.StatusUnavailable, "the robot %s is being changed", c.Robot)
	}
	st.nodes, st.chosen = c.Nodes, time.Now()
	st.stranded = len(c.Nodes) == 0 && st.hungry()
	st.rung = st.stranded // it keeps looking by itself
	if st.active() && len(c.Nodes) > 0 {
		st.lockBatch(t)
		return &line.Claimed{}, nil
	}
	for len(st.queue) > 0 {
		st.unlock(t, st.pop())
	}
	if st.robot == nil {
		for id := range st.leases {
			st.void(t, id)
		}
	}
	return &line.Claimed{Stranded: st.stranded}, nil
}

// leased is the fence: it refuses a ticket that is not the item's newest.
func (s *service) leased(ticket line.Ticket) (*station, *lease, error) {
	if st := s.stations[ticket.Robot]; st != nil {
		if l := st.leases[ticket.Item]; l != nil && l.Fence == ticket.Fence {
			return s.station(ticket.Robot), l, nil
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
	st, l, err := s.leased(ticket)
	if err != nil {
		return nil, err
	}
	if l.Void || !st.wants(ticket.Item) {
		st.unlock(t, ticket.Item)
		return nil, over(ticket)
	}
	h, err := s.head(ticket.Item)
	if err != nil {
		return nil, err
	}
	if h.Reruns > s.LoopRounds && h.state.Outcome(st.robot.Event) != "" {
		return nil, s.cutLoop(t, st.robot, ticket, h)
	}
	it, err := s.show(ticket.Item, h, h.Events)
	if err != nil {
		return nil, err
	}
	return &line.Task{Term: s.extend(l), Item: encode(it), Version: h.Version, Revision: st.robot.Revision(), Cause: h.Cause}, nil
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
	st, l, err := s.leased(r.Ticket)
	if err != nil {
		return nil, err
	}
	if l.Void || st.robot == nil {
		st.unlock(t, r.Item)
		return nil, over(r.Ticket)
	}
	if err = s.store(t, st.robot, r); err != nil && !cluster.StatusOf(err).Passing() {
		r.Result = engine.RobotFailure(err)
		err = s.store(t, st.robot, r)
	}
	if err == nil {
		st.unlock(t, r.Item)
	}
	return nil, err
}

func (s *service) release(t *cluster.Turn, ticket line.Ticket) (*none, error) {
	st, _, err := s.leased(ticket)
	if err == nil {
		st.unlock(t, ticket.Item)
		st.nodes = nil
	}
	return nil, err
}

// Wake takes back the items of nodes that have gone silent.
func (s *service) Wake(t *cluster.Turn) error {
	if err := s.node.Room(); err != nil {
		return err
	}
	now := time.Now()
	for _, st := range s.stations {
		for id, l := range st.leases {
			if l.expires.After(now) {
				t.Alarm(l.expires)
				continue
			}
			s.Log.Warn("a lease has lapsed, and its item is to be done again", zap.String("robot", st.name), zap.String("item", id))
			st.unlock(t, id)
			st.nodes = nil
		}
	}
	s.advance(t)
	return nil
}
