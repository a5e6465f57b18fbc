package roster

import (
	"context"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/store"
)

const (
	beatEvery = 200 * time.Millisecond
	// shortestLease is also the only one that releases without Member.LeaseMillis know.
	shortestLease = 1500 * time.Millisecond
)

// leaseFor returns a lease that outlasts an election, whatever its time-out.
func leaseFor(electionTimeout time.Duration) time.Duration {
	return max(shortestLease, time.Duration(electionTimeout.Milliseconds()*shortestLease.Milliseconds()/store.DefaultElectionTimeout.Milliseconds())*time.Millisecond)
}

// Each node asks for a lease of its own length. It counts on that only once the roster
// has it, where every later leader finds it, so nodes need not agree on their settings.

func (m Member) lease() time.Duration {
	return max(shortestLease, time.Duration(m.LeaseMillis)*time.Millisecond)
}

// silentAfter is how long after a beat the leader may take a member's partitions. It
// leaves a margin for clocks that run at different rates.
func (m Member) silentAfter() time.Duration { return m.lease() + m.lease()/12 }

// granted returns how long a node may count on a beat that was answered. A member of an
// earlier release may come to lead, and would wait only for the shortest lease.
func (r *Roster) granted(id string, wanted time.Duration) time.Duration {
	for _, m := range r.Members {
		if m.LeaseMillis == 0 {
			return shortestLease
		}
	}
	return min(wanted, r.Members[id].lease())
}

func (ms *Membership) wantedLease() time.Duration { return leaseFor(ms.config.ElectionTimeout) }

func (ms *Membership) granted() time.Duration { return ms.Roster().granted(ms.ID(), ms.wantedLease()) }

// marks are the places in the log that a node is to reach after a beat.
type marks struct {
	// Roster is at or after the last change of the roster, which may say that the node's
	// partitions are gone. The lease is extended only once the node is there.
	Roster uint64
	// Applied is where the leader was. A node that is not there in time sends no more
	// beats until it has caught up, so that it is given nothing that it could not serve.
	Applied uint64
}

// slack returns how much longer than a lease this node may trail the leader. A node trails
// by several syncs, so without slack a cluster of slow disks would keep losing its members.
// A slow node gets none while it has partitions, which are to leave it soon.
func (ms *Membership) slack() time.Duration {
	const syncs, most = 8, 5 * time.Second
	took, _ := ms.store.SyncTime()
	r := ms.Roster()
	earlierRelease := r.Members[ms.store.Leader()].LeaseMillis == 0 // which gives only one mark
	if took < lagFrom || earlierRelease || ms.Slow() && r.Owned(ms.ID()) > 0 {
		return 0
	}
	return min(syncs*took, most)
}

// renew sends a beat. It has the lease extended beside it, so that the next is not delayed.
func (ms *Membership) renew(ctx context.Context, waiting *sync.WaitGroup) (err error) {
	lease, slack := ms.granted(), ms.slack()
	call, cancel := context.WithTimeout(ctx, lease+slack)
	defer cancel()
	if !ms.abreast.Load() {
		if err := ms.store.Sync(call); err != nil {
			return err
		}
		ms.abreast.Store(true)
	}
	sent := time.Now()
	var to marks
	if slack > 0 {
		to, err = ms.slowBeat(call, ms.report())
	} else {
		to.Applied, err = ms.beat(call, ms.report())
		to.Roster = to.Applied
	}
	if err != nil {
		return err
	}
	waiting.Go(func() {
		ctx, cancel := context.WithDeadline(ctx, sent.Add(lease+slack))
		defer cancel()
		if ms.store.Await(ctx, to.Roster) == nil {
			ms.extend(sent.Sub(ms.started) + ms.granted()) // by the roster that it has now
		}
		if ms.store.Await(ctx, to.Applied) != nil {
			ms.abreast.Store(false)
		}
	})
	return nil
}

func (ms *Membership) extend(until time.Duration) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	ms.lease.Store(max(ms.lease.Load(), int64(until)))
}

// Leased reports whether this node may answer for its partitions. A node with
// no peers needs no lease, as nobody could take them.
func (ms *Membership) Leased() bool {
	r := ms.Roster()
	return ms.Counted(r) && ms.store.Err() == nil && (len(r.Members) == 1 || time.Since(ms.started) < time.Duration(ms.lease.Load()))
}

// CutOff reports whether this node has been without a majority for too long
// to keep callers waiting, or has lost its store. They wait long enough for an election.
func (ms *Membership) CutOff() bool {
	return ms.store.Err() != nil || !ms.Leased() && time.Since(ms.started) > time.Duration(ms.lease.Load())+ms.wantedLease()*5/3
}
