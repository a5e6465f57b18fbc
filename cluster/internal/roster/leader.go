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

// leadership is the leader's side of the roster.
type leadership struct {
	membership *Membership
	kick       chan struct{}

	// mu is held from finding a node silent until that is committed, so that no
	// lease is given out in between.
	mu      sync.Mutex
	term    uint64
	since   time.Time // when this term began; leases of the last may run until silentAfter from then
	heard   map[string]time.Time
	reports map[string]Report
}

// lock takes mu, and forgets what was heard in other terms.
func (l *leadership) lock() {
	l.mu.Lock()
	if term := l.membership.store.Term(); term != l.term || l.heard == nil {
		l.term, l.since = term, time.Time{}
		l.heard, l.reports = make(map[string]time.Time), make(map[string]Report)
	}
}

var errNotMember = errors.New("this node is not a member of the cluster")

// hear answers a beat with the index that the node must have applied.
func (l *leadership) hear(_ context.Context, report Report) (uint64, error) {
	id := report.Member.ID
	if !slices.ContainsFunc(l.membership.store.Servers(), func(server store.Server) bool { return server.ID == id }) {
		return 0, errNotMember
	}
	l.lock()
	term, before := l.term, l.reports[id]
	if report.Member.Incarnation >= before.Member.Incarnation {
		l.heard[id], l.reports[id] = time.Now(), report
	}
	l.mu.Unlock()
	if !before.Member.equal(report.Member) || len(report.Released) > 0 || !l.membership.Roster().Members[id].Up {
		nudge(l.kick)
	}
	if confirmed, err := l.membership.store.Confirm(); err != nil || confirmed != term {
		return 0, store.ErrNoLeader
	}
	return l.membership.store.Applied(), nil
}

func (l *leadership) run(ctx context.Context) {
	ticker := time.NewTicker(beatEvery / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-l.kick:
		}
		if l.membership.store.Leader() == l.membership.ID() {
			if err := l.revise(ctx, func(*Roster) {}); err != nil {
				l.membership.config.Log.Debug("the roster was not revised", zap.Error(err))
			}
		}
	}
}

// revise commits the roster that follows from the reports and from edit.
func (l *leadership) revise(ctx context.Context, edit func(*Roster)) error {
	l.lock()
	defer l.mu.Unlock()
	if l.since.IsZero() {
		if term, err := l.membership.store.Confirm(); err != nil || term != l.term {
			return store.ErrNoLeader
		}
		l.since = time.Now()
	}
	present, err := l.seatVoters()
	if err != nil {
		return err
	}
	current := l.membership.Roster()
	next := current.Revise(present, l.reports, l.silent)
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
	return l.membership.store.Decree(ctx, l.term, &b)
}

func (l *leadership) silent(id string) bool {
	return time.Since(l.heard[id]) > silentAfter && time.Since(l.since) > silentAfter
}

// seatVoters keeps Raft's addresses current, and gives a vote to the nodes that
// have been heard from while there are seats. It returns all the servers.
func (l *leadership) seatVoters() (ids []string, err error) {
	servers := l.membership.store.Servers()
	voters := 0
	for _, server := range servers {
		if server.Voter {
			voters++
		}
	}
	for _, server := range servers {
		ids = append(ids, server.ID)
		m := l.reports[server.ID].Member
		wanted := store.Server{ID: server.ID, Address: m.Address, Voter: server.Voter || voters < maxVoters}
		if m.Up && m.Address != "" && !l.silent(server.ID) && wanted != server {
			if err := l.membership.store.SetServer(wanted); err != nil {
				return nil, err
			}
			if wanted.Voter && !server.Voter {
				voters++
			}
		}
	}
	return ids, nil
}
