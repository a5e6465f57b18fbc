package store

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// followers is what this node has heard from those that it leads.
type followers struct {
	abstaining atomic.Bool
	asked      chan struct{} // holds a value while heartbeats are wanted

	mu       sync.Mutex
	accepted map[raft.ServerID]acceptance // the latest of each
	answered chan struct{}                // closed at the next answer; nil if nobody waits
}

// acceptance says that a node took this one for the leader of a term, at some time after sent.
type acceptance struct {
	term uint64
	sent time.Time
}

func (f *followers) ask() {
	select {
	case f.asked <- struct{}{}:
	default:
	}
}

func (f *followers) note(id raft.ServerID, a acceptance) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if a.sent.After(f.accepted[id].sent) {
		f.accepted[id] = a
	}
	if f.answered != nil {
		close(f.answered)
		f.answered = nil
	}
}

// confirm reports whether a majority of voters has accepted the leader of a term since
// a time. If not, the channel is closed when it is worth asking again.
func (f *followers) confirm(servers []Server, leader string, term uint64, since time.Time) (bool, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	voters, votes := 0, 0
	for _, server := range servers {
		if !server.Voter {
			continue
		}
		voters++
		if a := f.accepted[raft.ServerID(server.ID)]; server.ID == leader || a.term == term && a.sent.After(since) {
			votes++
		}
	}
	if votes > voters/2 {
		return true, nil
	}
	if f.answered == nil {
		f.answered = make(chan struct{})
	}
	return false, f.answered
}

// watch returns a transport that tells f of every answer, and obeys f.abstaining.
func (f *followers) watch(config *raft.NetworkTransportConfig) watchedTransport {
	f.accepted = make(map[raft.ServerID]acceptance)
	return watchedTransport{raft.NewNetworkTransportWithConfig(config), f}
}

type watchedTransport struct {
	*raft.NetworkTransport
	followers *followers
}

var errAbstaining = errors.New("this node leaves the lead to the others")

func (t watchedTransport) AppendEntries(id raft.ServerID, to raft.ServerAddress, q *raft.AppendEntriesRequest, a *raft.AppendEntriesResponse) error {
	if t.followers.abstaining.Load() {
		return errAbstaining
	}
	sent := time.Now()
	err := t.NetworkTransport.AppendEntries(id, to, q, a)
	if err == nil && a.Success {
		t.followers.note(id, acceptance{q.Term, sent})
	}
	return err
}

func (t watchedTransport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, q *raft.RequestPreVoteRequest, a *raft.RequestPreVoteResponse) error {
	if t.followers.abstaining.Load() {
		return errAbstaining
	}
	return t.NetworkTransport.RequestPreVote(id, to, q, a)
}

func (t watchedTransport) RequestVote(id raft.ServerID, to raft.ServerAddress, q *raft.RequestVoteRequest, a *raft.RequestVoteResponse) error {
	if t.followers.abstaining.Load() {
		return errAbstaining
	}
	return t.NetworkTransport.RequestVote(id, to, q, a)
}
