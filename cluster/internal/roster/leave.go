package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/store"
)

// order is what an operator wants done to a member.
type order struct {
	ID       string
	Draining bool
	Remove   bool
}

func (s *steward) obey(ctx context.Context, o order) (struct{}, error) {
	k := s.keeper
	switch {
	case !o.Remove:
		return struct{}{}, s.revise(ctx, func(r *Roster) {
			if m, ok := r.Members[o.ID]; ok {
				m.Draining = o.Draining
				r.Members[o.ID] = m
			}
		})
	case k.Roster().Owned(o.ID) > 0:
		return struct{}{}, errors.New("the node still owns partitions")
	case o.ID == k.ID():
		k.stepDown()
		return struct{}{}, store.ErrNoLeader
	default:
		return struct{}{}, k.store.RemoveServer(o.ID)
	}
}

// ErrLastNode means that nobody could take over from a node.
var ErrLastNode = errors.New("no other node is up to take over from it")

// Drain moves every partition off a node and waits until that is done, or lets
// the node take its share again.
func (k *Keeper) Drain(ctx context.Context, id string, draining bool) error {
	if draining && !k.replaceable(id) {
		return ErrLastNode
	}
	return until(ctx, func() error {
		_, err := k.order(ctx, order{ID: id, Draining: draining})
		if err == nil {
			err = k.store.Sync(ctx)
		}
		if left := k.Roster().Owned(id); err == nil && draining && left > 0 {
			err = fmt.Errorf("the node still owns %d partitions", left)
		}
		return err
	})
}

// Remove drains a node and takes it out of the cluster for good.
func (k *Keeper) Remove(ctx context.Context, id string) error {
	if err := k.Drain(ctx, id, true); err != nil {
		return err
	}
	return until(ctx, func() error {
		_, err := k.order(ctx, order{ID: id, Remove: true})
		if _, listed := k.Roster().Members[id]; err == nil && listed && id != k.ID() {
			err = errors.New("the node is still in the roster")
		}
		return err
	})
}

func (k *Keeper) replaceable(id string) bool {
	return slices.ContainsFunc(k.Roster().Takers(), func(taker string) bool { return taker != id })
}

// HandOver gives this node's partitions, and the lead, to the others, if there
// are any to take them.
func (k *Keeper) HandOver(ctx context.Context) error {
	k.announce(func() { k.self.Draining = true })
	err := until(ctx, func() error {
		if left := k.Roster().Owned(k.ID()); left > 0 && k.replaceable(k.ID()) && !k.CutOff() {
			return fmt.Errorf("%d partitions were not handed over", left)
		}
		return nil
	})
	k.stepDown()
	return err
}

// Goodbye tells the leader that this node has stopped serving, so that nobody
// waits for it. Without it, the node is missed a moment later.
func (k *Keeper) Goodbye(ctx context.Context) {
	if !k.Leased() || !k.replaceable(k.ID()) {
		return
	}
	k.announce(func() { k.self.Up = false })
	ctx, cancel := context.WithTimeout(ctx, leaseFor)
	defer cancel()
	_ = until(ctx, func() error {
		if k.Counted(k.Roster()) {
			return errors.New("still up")
		}
		return nil
	})
}

func (k *Keeper) stepDown() {
	takers := k.Roster().Takers()
	for _, server := range k.store.Servers() {
		if k.store.Leader() == k.ID() && server.Voter && server.ID != k.ID() && slices.Contains(takers, server.ID) {
			if k.store.HandOver(server) == nil {
				return
			}
		}
	}
}

// until tries until it succeeds or ctx ends, and returns the last error.
func until(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(beatEvery / 10):
		}
	}
}
