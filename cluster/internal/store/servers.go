package store

import (
	"time"

	"github.com/hashicorp/raft"
)

// Confirm returns the term if this node leads, as a majority of voters has confirmed
// since the call, and has applied all that earlier leaders committed.
//
// It does not trust Raft's VerifyLeader, which counts the answers of nodes without a
// vote and answers to heartbeats sent before the call, and which waits for the disk.
func (s *Store) Confirm() (term uint64, err error) {
	term, began := s.raft.CurrentTerm(), time.Now()
	if s.caughtUp.Load() != term {
		if err := s.wait(s.raft.Barrier(0)); err != nil {
			return 0, err
		}
	}
	for asked := false; ; asked = true {
		confirmed, answered := s.followers.confirm(s.Servers(), s.identity.ID, term, began)
		switch {
		case s.raft.State() != raft.Leader || s.raft.CurrentTerm() != term || s.followers.abstaining.Load():
			return 0, raft.ErrLeadershipLost
		case confirmed:
			s.caughtUp.Store(term)
			return term, nil
		case !asked:
			s.followers.ask()
		}
		const lookAgain = 50 * time.Millisecond // for the loss of the lead
		select {
		case <-answered:
		case <-time.After(lookAgain):
		case <-s.ctx.Done():
			return 0, ErrClosed
		}
	}
}

// sendHeartbeats has Raft send heartbeats at once whenever Confirm waits for some.
func (s *Store) sendHeartbeats() {
	for {
		select {
		case <-s.followers.asked:
			_ = s.wait(s.raft.VerifyLeader()) // Confirm counts the answers itself
		case <-s.ctx.Done():
			return
		}
	}
}

// Abstain keeps this node from leading, or lets it lead again. A leader falls silent,
// so that the others elect one. Unlike HandOver, that needs nothing of its disk.
// The node still follows, and still votes. A store that has failed abstains for good.
func (s *Store) Abstain(abstain bool) {
	s.followers.abstaining.Store(abstain)
	if s.Err() != nil { // looked at second, so that a failure in between is not undone
		s.followers.abstaining.Store(true)
	}
}

// Server is a node as Raft knows it.
type Server struct {
	ID, Address string
	Voter       bool
}

// Servers returns the nodes that the log goes to.
func (s *Store) Servers() []Server {
	var servers []Server
	for _, server := range s.raft.GetConfiguration().Configuration().Servers {
		servers = append(servers, Server{string(server.ID), string(server.Address), server.Suffrage == raft.Voter})
	}
	return servers
}

const changeTime = 5 * time.Second

// SetServer adds a node, changes its address or gives it a vote. It never
// takes a vote away.
func (s *Store) SetServer(server Server) error {
	add := s.raft.AddNonvoter
	if server.Voter {
		add = s.raft.AddVoter
	}
	return s.wait(add(raft.ServerID(server.ID), raft.ServerAddress(server.Address), 0, changeTime))
}

// RemoveServer removes a node.
func (s *Store) RemoveServer(id string) error {
	return s.wait(s.raft.RemoveServer(raft.ServerID(id), 0, changeTime))
}

// HandOver makes another voter the leader.
func (s *Store) HandOver(to Server) error {
	return s.wait(s.raft.LeadershipTransferToServer(raft.ServerID(to.ID), raft.ServerAddress(to.Address)))
}
