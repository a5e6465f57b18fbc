package roster

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// A node whose syncs are slow asks the voters about theirs, and judges itself. It asks them
// directly because it may be the leader, and unable to commit. A release that does not know
// the call gives no answer, and so is never taken for faster.
const diskCall = "disk"

// diskQuestion also tells the leader of the verdict, since a node that is behind sends no beat.
type diskQuestion struct {
	ID          string
	Incarnation uint64
	Slow        bool
}

type diskAnswer struct {
	Sync time.Duration
	Led  bool // the node knows of a leader
}

// How old the last sync may be before an idle disk is probed. Probes wear a memory card,
// so there are few once a node is known to be slow, and none while no disk is in doubt.
const (
	probeInDoubt   = checkEvery / 2
	probeWhileSlow = 3 * time.Second
)

func (ms *Membership) probe(slow bool) {
	if _, age := ms.store.SyncTime(); age > probeWhileSlow || !slow && age > probeInDoubt {
		ms.store.Probe()
	}
}

// watchDisk keeps the verdict on this node's disk current, and acts on it, until ctx ends.
func (ms *Membership) watchDisk(ctx context.Context) {
	var h health
	lastLed := time.Now()
	for retry.Sleep(ctx, checkEvery) {
		own, age := ms.store.SyncTime()
		if h.slow || h.lagged > 0 {
			ms.probe(h.slow)
		} else if age > 2*checkEvery {
			own = 0 // an idle disk holds nobody up
		}
		c, led := check{own: own}, false
		if h.slow || !c.keepsUp() {
			c.majority, led = ms.askVoters(ctx, h.slow)
		}
		if led || !h.abstains {
			lastLed = time.Now()
		}
		c.leaderless = time.Since(lastLed) > 4*ms.wantedLease()
		before := h
		h = h.after(c)
		ms.store.Abstain(h.abstains)
		if h.slow != before.slow {
			ms.announce(func() { ms.self.Slow = h.slow })
		}
		switch log := ms.config.Log; {
		case h.slow && !before.slow:
			log.Warn("this node's disk is slow; it leaves the lead and its actors to the others",
				zap.Duration("sync", c.own.Round(time.Millisecond)), zap.Duration("others", c.majority.Round(time.Microsecond)))
		case before.slow && !h.slow:
			log.Info("this node's disk keeps up again; it takes its share")
		case c.leaderless:
			log.Warn("the other nodes have elected no leader; this one stands in spite of its slow disk")
		}
	}
}

// askVoters returns check.majority, and whether any other voter knows of a leader.
func (ms *Membership) askVoters(ctx context.Context, slow bool) (majority time.Duration, led bool) {
	ctx, cancel := context.WithTimeout(ctx, checkEvery/2)
	defer cancel()
	var (
		calls  sync.WaitGroup
		mu     sync.Mutex
		times  []time.Duration
		voters int
	)
	question := diskQuestion{ms.ID(), ms.self.Incarnation, slow}
	for _, server := range ms.store.Servers() {
		if !server.Voter {
			continue
		}
		if voters++; server.ID == ms.ID() {
			continue
		}
		calls.Go(func() {
			if a, err := peer.Call[diskQuestion, diskAnswer](ctx, ms.config.Network, server.Address, diskCall, question); err == nil {
				mu.Lock()
				defer mu.Unlock()
				times, led = append(times, a.Sync), led || a.Led
			}
		})
	}
	calls.Wait()
	return majorityTime(times, voters), led
}

func (ms *Membership) answerDisk(_ context.Context, q diskQuestion) (diskAnswer, error) {
	if q.Slow && ms.store.Leader() == ms.ID() {
		ms.leadership.hearSlow(q.ID, q.Incarnation)
	}
	if ms.store.Full() {
		return diskAnswer{}, store.ErrFull
	}
	took, _ := ms.store.SyncTime()
	ms.probe(q.Slow) // for the next question
	return diskAnswer{took, ms.store.Leader() != ""}, nil
}

// Slow reports whether this node takes its disk for slower than a majority's.
func (ms *Membership) Slow() bool {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return ms.self.Slow
}
