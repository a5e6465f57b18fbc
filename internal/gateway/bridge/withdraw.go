package bridge

import (
	"context"
	"slices"

	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// withdrawal is the actor that withdraws a node from bridges, once at each start.
type withdrawal struct{ self *supervise.Self }

func (s *Service) newWithdrawal(self *supervise.Self) supervise.Actor {
	self.Go(func(ctx context.Context) supervise.Message {
		for !s.node.Leased() {
			if !retry.Sleep(ctx, awaitLease) {
				return nil
			}
		}
		_ = afterStoreFailure.Do(ctx, nil, func() error { return s.withdraw(ctx) }) // it fails only if the actor has ended
		return idle{}
	})
	return withdrawal{self}
}

// Receive implements supervise.Actor.
func (w withdrawal) Receive(supervise.Message) { w.self.Stop() }

// Close implements supervise.Actor.
func (withdrawal) Close() {}

// withdraw takes this node off the bridges that it has no more, and the nodes
// that were removed off all.
func (s *Service) withdraw(ctx context.Context) error {
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	for _, name := range s.names() {
		err := s.update(ctx, name, func(r *record) {
			r.Nodes = slices.DeleteFunc(r.Nodes, func(id string) bool {
				return id == s.node.ID() && s.bridges[name] == nil || s.member(id).ID == ""
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
