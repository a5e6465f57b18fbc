package roster

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// maxVoters is as many as survive two failures. More would only slow commits.
const maxVoters = 5

// steward is the leader's side of the roster.
type steward struct {
	keeper *Keeper
	kick   chan struct{}

	// mu is held from finding a node silent until that is committed, so that no
	// lease is given out in between.
	mu      sync.Mutex
	term    uint64
	since   time.Time // when this term began; leases of the last may run until silentAfter from then
	heard   map[string]time.Time
	reports map[string]Report
}

// lock takes mu, and forgets what was heard in other terms.
func (s *steward) lock() {
	s.mu.Lock()
	if term := s.keeper.store.Term(); term != s.term || s.heard == nil {
		s.term, s.since = term, time.Time{}
		s.heard, s.reports = make(map[string]time.Time), make(map[string]Report)
	}
}

var errNotMember = errors.New("this node is not a member of the cluster")

// hear answers a beat with the index that the node must have applied.
func (s *steward) hear(_ context.Context, report Report) (uint64, error) {
	id := report.Member.ID
	if !slices.ContainsFunc(s.keeper.store.Servers(), func(server store.Server) bool { return server.ID == id }) {
		return 0, errNotMember
	}
	s.lock()
	term, before := s.term, s.reports[id]
	if report.Member.Incarnation >= before.Member.Incarnation {
		s.heard[id], s.reports[id] = time.Now(), report
	}
	s.mu.Unlock()
	if !before.Member.equal(report.Member) || len(report.Released) > 0 || !s.keeper.Roster().Members[id].Up {
		nudge(s.kick)
	}
	if confirmed, err := s.keeper.store.Confirm(); err != nil || confirmed != term {
		return 0, store.ErrNoLeader
	}
	return s.keeper.store.Applied(), nil
}

func (s *steward) run(ctx context.Context) {
	ticker := time.NewTicker(beatEvery / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-s.kick:
		}
		if s.keeper.store.Leader() == s.keeper.ID() {
			if err := s.revise(ctx, func(*Roster) {}); err != nil {
				s.keeper.config.Log.Debug("the roster was not revised", zap.Error(err))
			}
		}
	}
}

// revise commits the roster that follows from the reports and from edit.
func (s *steward) revise(ctx context.Context, edit func(*Roster)) error {
	s.lock()
	defer s.mu.Unlock()
	if s.since.IsZero() {
		if term, err := s.keeper.store.Confirm(); err != nil || term != s.term {
			return store.ErrNoLeader
		}
		s.since = time.Now()
	}
	present, err := s.seatVoters()
	if err != nil {
		return err
	}
	current := s.keeper.Roster()
	next := current.Revise(present, s.reports, s.silent)
	if edit(next); next.equal(current) {
		return nil
	}
	data, err := json.Marshal(next, jsonopt.Classic)
	if err != nil {
		return err
	}
	var b store.Batch
	b.Put(rosterKey, data)
	for i, p := range next.Partitions {
		if p.Epoch != current.Partitions[i].Epoch {
			b.Put(epochKey(i), strconv.AppendUint(nil, p.Epoch, 10))
		}
	}
	return s.keeper.store.Decree(ctx, s.term, &b)
}

func (s *steward) silent(id string) bool {
	return time.Since(s.heard[id]) > silentAfter && time.Since(s.since) > silentAfter
}

// seatVoters keeps Raft's addresses current, and gives a vote to the nodes that
// have been heard from while there are seats. It returns all the servers.
func (s *steward) seatVoters() (ids []string, err error) {
	servers := s.keeper.store.Servers()
	voters := 0
	for _, server := range servers {
		if server.Voter {
			voters++
		}
	}
	for _, server := range servers {
		ids = append(ids, server.ID)
		m := s.reports[server.ID].Member
		wanted := store.Server{ID: server.ID, Address: m.Address, Voter: server.Voter || voters < maxVoters}
		if m.Up && m.Address != "" && !s.silent(server.ID) && wanted != server {
			if err := s.keeper.store.SetServer(wanted); err != nil {
				return nil, err
			}
			if wanted.Voter && !server.Voter {
				voters++
			}
		}
	}
	return ids, nil
}
