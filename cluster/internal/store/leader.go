package store

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// ErrNoLeader means that no majority of nodes is known to be in touch.
var ErrNoLeader = errors.New("the cluster has no leader")

// findLeader is the pause after a call that has found none.
var findLeader = retry.Every(20 * time.Millisecond)

// OnLeader returns a function that runs answer on the node that leads. Every
// node must call it with the same name before the network is served.
func OnLeader[Q, A any](s *Store, name string, answer func(context.Context, Q) (A, error)) func(context.Context, Q) (A, error) {
	if s.network != nil {
		peer.Handle(s.network, name, answer)
	}
	return func(ctx context.Context, question Q) (a A, err error) {
		address, id := s.raft.LeaderWithID()
		switch {
		case string(id) == s.identity.ID:
			return answer(ctx, question)
		case id == "" || s.network == nil:
			return a, ErrNoLeader
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go s.cancelWhenDeposed(ctx, id, cancel)
		return peer.Call[Q, A](ctx, s.network, string(address), name, question)
	}
}

// cancelWhenDeposed ends a call to a leader that is paused or cut off, which
// would neither answer nor hang up.
func (s *Store) cancelWhenDeposed(ctx context.Context, leader raft.ServerID, cancel func()) {
	const poll = 50 * time.Millisecond
	for retry.Sleep(ctx, poll) {
		if _, id := s.raft.LeaderWithID(); id != leader {
			cancel()
		}
	}
}

// wait is future.Error, but for the futures that Raft leaves unanswered when it
// shuts down.
func (s *Store) wait(future raft.Future) error {
	outcome := make(chan error, 1)
	go func() { outcome <- future.Error() }()
	select {
	case err := <-outcome:
		return err
	case <-s.ctx.Done():
		return ErrClosed
	}
}

// appendEntry is the leader's side of a commit.
func (s *Store) appendEntry(_ context.Context, data []byte) (state.Receipt, error) {
	future := s.raft.Apply(data, 0)
	if err := s.wait(future); err != nil {
		return state.Receipt{}, err
	}
	outcome, ok := future.Response().(state.Receipt)
	if !ok {
		return outcome, errors.New("the entry has no receipt")
	}
	return outcome, nil
}

// Decree commits a batch that only the leader of the term may write.
func (s *Store) Decree(ctx context.Context, term uint64, b *Batch) error {
	outcome, err := s.appendEntry(ctx, state.Entry{Term: term, Batches: [][]byte{kv.Encoded(b)}}.Encode())
	if err == nil && outcome.Refused[0] != 0 {
		return ErrConflict
	}
	return err
}

func (s *Store) confirmedIndex(context.Context, struct{}) (uint64, error) {
	_, err := s.Confirm()
	return s.Applied(), err
}

// Sync returns once this node's copy has every write that was acknowledged
// anywhere before the call.
func (s *Store) Sync(ctx context.Context) error {
	if s.network == nil && s.caughtUp.Load() != 0 {
		return nil
	}
	var index uint64
	err := findLeader.Do(ctx, nil, func() (err error) {
		index, err = s.readIndex(ctx, struct{}{})
		return err
	})
	if err != nil {
		return err
	}
	return s.Await(ctx, index)
}

// Applied returns the index of the last entry in this node's copy.
func (s *Store) Applied() uint64 { return s.machine.applied.Load() }

// Await returns once Applied has reached the index.
func (s *Store) Await(ctx context.Context, index uint64) error { return s.machine.await(ctx, index) }

// Term returns the Raft term.
func (s *Store) Term() uint64 { return s.raft.CurrentTerm() }

// Leader returns the id of the leader, as far as this node knows, or "".
func (s *Store) Leader() string {
	_, id := s.raft.LeaderWithID()
	return string(id)
}
