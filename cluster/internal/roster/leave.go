package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// order is what an operator wants done to a member.
type order struct {
	ID       string
	Draining bool
	Remove   bool
}

func (l *leadership) obey(ctx context.Context, o order) (struct{}, error) {
	ms := l.membership
	switch {
	case !o.Remove:
		return struct{}{}, l.revise(ctx, func(r *Roster) {
			if m, ok := r.Members[o.ID]; ok {
				m.Draining = o.Draining
				r.Members[o.ID] = m
			}
		})
	case ms.Roster().Owned(o.ID) > 0:
		return struct{}{}, errors.New("the node still owns partitions")
	case o.ID == ms.ID():
		ms.stepDown()
		return struct{}{}, store.ErrNoLeader
	default:
		return struct{}{}, ms.store.RemoveServer(o.ID)
	}
}

// ErrLastNode means that nobody could take over from a node.
var ErrLastNode = errors.New("no other node is up to take over from it")

// Drain moves every partition off a node and waits until that is done, or lets
// the node take its share again.
func (ms *Membership) Drain(ctx context.Context, id string, draining bool) error {
	if draining && !ms.replaceable(id) {
		return ErrLastNode
	}
	return until(ctx, func() error {
		_, err := ms.order(ctx, order{ID: id, Draining: draining})
		if err == nil {
			err = ms.store.Sync(ctx)
		}
		if left := ms.Roster().Owned(id); err == nil && draining && left > 0 {
			err = fmt.Errorf("the node still owns %d partitions", left)
		}
		return err
	})
}

// Remove drains a node and takes it out of the cluster for good.
func (ms *Membership) Remove(ctx context.Context, id string) error {
	if err := ms.Drain(ctx, id, true); err != nil {
		return err
	}
	return until(ctx, func() error {
		_, err := ms.order(ctx, order{ID: id, Remove: true})
		if _, listed := ms.Roster().Members[id]; err == nil && listed && id != ms.ID() {
			err = errors.New("the node is still in the roster")
		}
		return err
	})
}

func (ms *Membership) replaceable(id string) bool {
	return len(ms.Roster().those(func(m Member) bool { return m.ID != id && m.Up && !m.Draining })) > 0
}

// HandOver gives this node's partitions, and the lead, to the others, if there
// are any to take them.
func (ms *Membership) HandOver(ctx context.Context) error {
	ms.announce(func() { ms.self.Draining = true })
	err := until(ctx, func() error {
		if left := ms.Roster().Owned(ms.ID()); left > 0 && ms.replaceable(ms.ID()) && !ms.CutOff() {
			return fmt.Errorf("%d partitions were not handed over", left)
		}
		return nil
	})
	ms.stepDown()
	return err
}

// Goodbye tells the leader that this node has stopped serving, so that nobody
// waits for it. Without it, the node is missed a moment later.
func (ms *Membership) Goodbye(ctx context.Context) {
	if !ms.Leased() || !ms.replaceable(ms.ID()) {
		return
	}
	ms.announce(func() { ms.self.Up = false })
	ctx, cancel := context.WithTimeout(ctx, shortestLease)
	defer cancel()
	_ = until(ctx, func() error {
		if ms.Counted(ms.Roster()) {
			return errors.New("still up")
		}
		return nil
	})
}

func (ms *Membership) stepDown() {
	takers := ms.Roster().Takers()
	for _, server := range ms.store.Servers() {
		if ms.store.Leader() == ms.ID() && server.Voter && server.ID != ms.ID() && slices.Contains(takers, server.ID) {
			if ms.store.HandOver(server) == nil {
				return
			}
		}
	}
}

// until tries until it succeeds or ctx ends, and returns the last error.
func until(ctx context.Context, try func() error) error {
	return retry.Every(beatEvery/10).Do(ctx, nil, try)
}
