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

	// revising is held from reading the roster until the next one is committed.
	revising sync.Mutex

	// mu guards what follows. It is never held while the disk is waited for, so that
	// beats are answered however slow a commit is.
	mu      sync.Mutex
	term    uint64
	since   time.Time // when this term began; leases of the last may run for their length from then
	awake   time.Time // when mu was last taken
	heard   map[string]time.Time
	reports map[string]Report
	// leaving has the nodes that the commit under way takes for down. They get no lease.
	leaving map[string]bool
	// revised is an index at or after the last change of the roster, once since is set.
	revised uint64
}

// pausedAfter is several times as long as a running leader goes without taking mu.
const pausedAfter = 500 * time.Millisecond

// lock takes mu, and forgets what was heard in other terms. Time in which this process did
// not run is nobody's silence, since their beats may be waiting to be read.
func (l *leadership) lock() {
	l.mu.Lock()
	if term := l.membership.store.Term(); term != l.term || l.heard == nil {
		l.term, l.since = term, time.Time{}
		l.heard, l.reports = make(map[string]time.Time), make(map[string]Report)
	}
	now := time.Now()
	if pause := now.Sub(l.awake); pause > pausedAfter && !l.since.IsZero() {
		l.since = l.since.Add(pause)
		for id, at := range l.heard {
			l.heard[id] = at.Add(pause)
		}
	}
	l.awake = now
}

var (
	errNotMember = errors.New("this node is not a member of the cluster")
	errLeaving   = errors.New("this node is being taken for down")
)

// hear answers a beat with the index that the node must have applied.
func (l *leadership) hear(_ context.Context, report Report) (uint64, error) {
	id := report.Member.ID
	if !slices.ContainsFunc(l.membership.store.Servers(), func(server store.Server) bool { return server.ID == id }) {
		return 0, errNotMember
	}
	l.lock()
	term, before, leaving := l.term, l.reports[id], l.leaving[id]
	if report.Member.Incarnation >= before.Member.Incarnation {
		l.heard[id], l.reports[id] = time.Now(), report
	}
	l.mu.Unlock()
	if !before.Member.equal(report.Member) || len(report.Released) > 0 || !l.membership.Roster().Members[id].Up {
		nudge(l.kick)
	}
	if leaving {
		return 0, errLeaving
	}
	if confirmed, err := l.membership.store.Confirm(); err != nil || confirmed != term {
		return 0, store.ErrNoLeader
	}
	return l.membership.store.Applied(), nil
}

// hearSlowBeat is hear for a node that has slack.
func (l *leadership) hearSlowBeat(ctx context.Context, report Report) (marks, error) {
	applied, err := l.hear(ctx, report)
	l.lock()
	defer l.mu.Unlock()
	if l.since.IsZero() {
		return marks{applied, applied}, err
	}
	return marks{l.revised, applied}, err
}

// hearSlow notes that a node is slow, without taking that for a beat.
func (l *leadership) hearSlow(id string, incarnation uint64) {
	l.lock()
	defer l.mu.Unlock()
	report, reported := l.reports[id]
	if !reported {
		report.Member = l.membership.Roster().Members[id]
		report.Member.Draining = false // which the roster keeps by itself, until it is undone
	}
	if report.Member.ID == id && report.Member.Incarnation == incarnation {
		report.Member.Slow = true
		l.reports[id] = report
	}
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
	l.revising.Lock()
	defer l.revising.Unlock()
	term, err := l.begin()
	if err != nil {
		return err
	}
	for _, server := range l.seats() {
		if err := l.membership.store.SetServer(server); err != nil {
			return err
		}
	}
	current := l.membership.Roster()
	next := l.draft(current, term)
	defer l.endDraft(current)
	if next == nil {
		return store.ErrNoLeader
	}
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
	return l.membership.store.Decree(ctx, term, &b)
}

// begin returns the term, once this node is known to lead in it and has its roster.
func (l *leadership) begin() (uint64, error) {
	l.lock()
	term, begun := l.term, !l.since.IsZero()
	l.mu.Unlock()
	if begun {
		return term, nil
	}
	confirmed, err := l.membership.store.Confirm()
	l.lock()
	defer l.mu.Unlock()
	if err != nil || confirmed != l.term {
		return 0, store.ErrNoLeader
	}
	l.since, l.revised = time.Now(), l.membership.store.Applied()
	return confirmed, nil
}

// draft returns the next roster, or nil if the term is over. Until endDraft, the nodes
// that it takes for down get no lease.
func (l *leadership) draft(current *Roster, term uint64) *Roster {
	var present []string
	for _, server := range l.membership.store.Servers() {
		present = append(present, server.ID)
	}
	l.lock()
	defer l.mu.Unlock()
	if l.term != term {
		return nil
	}
	// A node without peers has nobody to leave its partitions to.
	next := current.Revise(present, l.reports, func(id string) bool { return len(present) > 1 && l.silent(id) })
	l.leaving = make(map[string]bool)
	for id, m := range current.Members {
		l.leaving[id] = m.Up && !next.Members[id].Up
	}
	return next
}

func (l *leadership) endDraft(from *Roster) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.leaving = nil
	if l.membership.Roster() != from {
		l.revised = l.membership.store.Applied()
	}
}

// silent reports whether a node's lease must have lapsed. The caller has called lock.
func (l *leadership) silent(id string) bool {
	limit := l.membership.Roster().Members[id].silentAfter()
	return l.awake.Sub(l.heard[id]) > limit && l.awake.Sub(l.since) > limit
}

// seats returns the changes that keep Raft's addresses current, and give a vote to
// the nodes that have been heard from while there are seats.
func (l *leadership) seats() (changes []store.Server) {
	servers := l.membership.store.Servers()
	voters := 0
	for _, server := range servers {
		if server.Voter {
			voters++
		}
	}
	l.lock()
	defer l.mu.Unlock()
	for _, server := range servers {
		m := l.reports[server.ID].Member
		wanted := store.Server{ID: server.ID, Address: m.Address, Voter: server.Voter || voters < maxVoters}
		if m.Up && m.Address != "" && !l.silent(server.ID) && wanted != server {
			changes = append(changes, wanted)
			if wanted.Voter && !server.Voter {
				voters++
			}
		}
	}
	return changes
}
