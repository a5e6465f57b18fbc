package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// application is a node's request to join. A member sends one too when it has
// lost the leader, which may only need to hear of its new address.
type application struct {
	Member  Member
	Cluster string
	Relayed bool
}

type admission struct {
	Cluster string
	Refused string // why asking again is of no use
	Removed bool
}

// ErrRemoved means that the cluster has gone on without this node.
var ErrRemoved = errors.New("this node was removed from the cluster; to join again, start it with an empty data folder")

// rejoin applies to every known node for as long as this one has no lease.
func (k *Keeper) rejoin(ctx context.Context) {
	const complainEvery = 10 * time.Second
	var complained time.Time
	for k.config.Network != nil {
		cluster := k.cluster()
		if cluster == "" || k.CutOff() {
			err := k.applyAnywhere(ctx, cluster)
			if errors.Is(err, peer.ErrSecret) && cluster == "" {
				k.fail(fmt.Errorf("cannot join: %w", err))
			} else if err != nil && ctx.Err() == nil && time.Since(complained) > complainEvery {
				complained = time.Now()
				k.config.Log.Warn("waiting for the cluster", zap.String("reason", err.Error()))
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(2 * beatEvery):
		}
	}
}

func (k *Keeper) cluster() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.store.Identity().Cluster
}

func (k *Keeper) applyAnywhere(ctx context.Context, cluster string) error {
	me := application{Member: k.report().Member, Cluster: cluster}
	addresses := slices.Clone(k.config.Join)
	for _, server := range k.store.Servers() {
		addresses = append(addresses, server.Address)
	}
	slices.Sort(addresses)
	var failures []error
	for _, address := range slices.Compact(addresses) {
		if address == me.Member.Address {
			continue
		}
		answer, err := k.apply(ctx, address, me)
		switch {
		case err != nil:
			failures = append(failures, err)
			continue
		case answer.Removed:
			k.fail(ErrRemoved)
		case answer.Refused != "":
			k.fail(errors.New(answer.Refused))
		case cluster == "":
			k.announce(func() { err = k.store.Enter(answer.Cluster) })
		}
		return err
	}
	switch err := errors.Join(failures...); {
	case cluster != "":
		return err
	case err == nil:
		return errors.New("--join names only this node; name a member, or leave it out to found a cluster")
	default:
		return fmt.Errorf("not joined yet; --join takes the --cluster address of a running member: %w", err)
	}
}

func (k *Keeper) apply(ctx context.Context, address string, a application) (admission, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	return peer.Call[application, admission](ctx, k.config.Network, address, peer.Join, a)
}

// admit answers an application, on the leader or by passing it there.
func (k *Keeper) admit(ctx context.Context, a application) (admission, error) {
	cluster, servers, leader := k.cluster(), k.store.Servers(), k.store.Leader()
	find := func(id string) int { return slices.IndexFunc(servers, func(s store.Server) bool { return s.ID == id }) }
	switch {
	case a.Cluster != "" && a.Cluster != cluster:
		return admission{}, fmt.Errorf("the node at %s belongs to another cluster than this data folder", k.config.Network.Address)
	case leader != k.ID() && (a.Relayed || find(leader) < 0):
		return admission{}, store.ErrNoLeader
	case leader != k.ID():
		a.Relayed = true
		return k.apply(ctx, servers[find(leader)].Address, a)
	}
	if _, err := k.store.Confirm(); err != nil {
		return admission{}, err
	}
	servers = k.store.Servers()
	if i := find(k.ID()); i < 0 || servers[i].Address != k.config.Network.Address || !k.Leased() {
		return admission{}, errors.New("the cluster is still starting")
	}
	if i := find(a.Member.ID); i >= 0 && servers[i].Address == a.Member.Address {
		return admission{Cluster: cluster}, nil
	} else if i < 0 && a.Cluster != "" {
		return admission{Removed: true}, nil
	}
	if refusal, err := k.makeRoom(a.Member, servers); refusal != "" || err != nil {
		return admission{Refused: refusal}, err
	}
	return admission{Cluster: cluster}, k.store.SetServer(store.Server{ID: a.Member.ID, Address: a.Member.Address})
}

// makeRoom removes the member that a newcomer replaces: one that is down and
// has its name or its address, as after the loss of a disk.
func (k *Keeper) makeRoom(newcomer Member, servers []store.Server) (refusal string, err error) {
	for _, server := range servers {
		m := k.Roster().Members[server.ID]
		switch {
		case server.ID == newcomer.ID || server.Address != newcomer.Address && m.Name != newcomer.Name:
		case !m.Up:
			err = errors.Join(err, k.store.RemoveServer(server.ID))
		case server.Address == newcomer.Address:
			return "", errors.New("the node that had this address is not yet known to be down")
		default:
			return fmt.Sprintf("cannot join: the node at %s is already called %q; choose another --name", m.Address, m.Name), nil
		}
	}
	return "", err
}
