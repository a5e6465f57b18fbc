package store

import (
	"time"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
)

// group is the batches that share an entry, and what became of it.
type group struct {
	batches []pending
	receipt state.Receipt // zero if the batches were all empty
	err     error
}

// commitGroups keeps one entry in flight. Whatever arrives meanwhile goes into
// the next, so under load one sync serves many writers, and a lone writer waits
// for no timer.
func (s *Store) commitGroups(committed chan<- group) {
	defer close(committed)
	sequence := s.identity.Incarnation << 40
	for s.ctx.Err() == nil {
		g := group{batches: s.queue.take(false)}
		if len(g.batches) == 0 {
			select {
			case <-s.queue.wake:
			case <-s.ctx.Done():
			}
			continue
		}
		sequence++
		e := state.Entry{Node: s.identity.ID, Sequence: sequence, Batches: make([][]byte, len(g.batches))}
		size := 0
		for i, p := range g.batches {
			e.Batches[i] = p.ops
			size += len(p.ops)
		}
		if size > 0 {
			began := time.Now()
			g.receipt, g.err = s.insist(e)
			s.metrics.seconds.Observe(time.Since(began).Seconds())
			s.metrics.batches.Add(float64(len(g.batches)))
			s.metrics.bytes.Add(float64(size))
		}
		committed <- g
	}
	committed <- group{batches: s.queue.take(true), err: ErrClosed}
}

// insist proposes an entry until some leader has taken it.
func (s *Store) insist(e state.Entry) (outcome state.Receipt, _ error) {
	data := e.Encode()
	err := findLeader.Do(s.ctx, nil, func() (err error) {
		if s.disk.measure() == roomNone { // a leader steps down if its log refuses an entry
			return ErrFull
		}
		outcome, err = s.propose(s.ctx, data)
		return err
	})
	if err != nil || outcome.Sequence != e.Sequence { // the latter if a later run of this node has written since
		return outcome, ErrClosed
	}
	return outcome, nil
}

// finishGroups tells the writers, once this node's copy has their entry. A
// follower gets it only with the next, so that must not wait for this.
func (s *Store) finishGroups(committed <-chan group) {
	for g := range committed {
		if g.err == nil && s.machine.await(s.ctx, g.receipt.Index) != nil {
			g.err = ErrClosed
		}
		for i, p := range g.batches {
			if g.err == nil && i < len(g.receipt.Refused) && g.receipt.Refused[i] != 0 {
				p.done(ErrConflict)
			} else {
				p.done(g.err)
			}
		}
	}
}
