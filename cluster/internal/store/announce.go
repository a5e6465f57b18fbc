package store

import (
	"sync"

	"github.com/hashicorp/raft"
)

// announcer is a transport that tells followers at once when the last entry is committed.
//
// Raft says so only along with the next entry, or after a time-out that would be the latency
// of every write through a follower. The announcement is a request without entries, like
// those that Raft sends after that time-out. It costs no sync, and any release understands it.
type announcer struct {
	watchedTransport

	mu          sync.Mutex
	index, term uint64 // of the entry to announce
	followers   map[raft.ServerID]*follower
}

// follower is what a node has accepted from this one.
type follower struct {
	address raft.ServerAddress
	// request is the last that it accepted, without its entries.
	request raft.AppendEntriesRequest
	// It has the log up to one index, and knows that it is committed up to another.
	has, knows uint64
}

func (a *announcer) AppendEntries(id raft.ServerID, to raft.ServerAddress, q *raft.AppendEntriesRequest, answer *raft.AppendEntriesResponse) error {
	err := a.watchedTransport.AppendEntries(id, to, q, answer)
	if err != nil || !answer.Success || len(q.Entries) == 0 {
		return err
	}
	f := &follower{address: to, request: *q, has: q.Entries[len(q.Entries)-1].Index}
	f.request.Entries, f.knows = nil, min(q.LeaderCommitIndex, f.has)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.followers[id] = f
	a.tell(id, f)
	return nil
}

// announce is called with a committed entry that no other follows yet.
func (a *announcer) announce(entry *raft.Log) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.index, a.term = entry.Index, entry.Term
	for id, f := range a.followers {
		a.tell(id, f)
	}
}

// tell is for a caller that holds mu. A follower is told at most once for each request with
// entries that it has answered, so a node that hangs holds one goroutine.
//
// The follower takes the announcement only if it has an entry of that index and term. Its
// log is then the committed one up to there, whoever leads by now.
func (a *announcer) tell(id raft.ServerID, f *follower) {
	if f.request.Term != a.term || f.has != a.index || f.knows >= a.index {
		return
	}
	f.knows = a.index
	q := f.request
	q.PrevLogEntry, q.PrevLogTerm, q.LeaderCommitIndex = a.index, a.term, a.index
	go func() {
		_ = a.watchedTransport.AppendEntries(id, f.address, &q, new(raft.AppendEntriesResponse)) // Raft's time-out makes up for it
	}()
}
