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
	"github.com/troupe-run/troupe/internal/kit/retry"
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
func (ms *Membership) rejoin(ctx context.Context) {
	const complainEvery = 10 * time.Second
	var complained time.Time
	for ms.config.Network != nil {
		cluster := ms.cluster()
		if cluster == "" || ms.CutOff() {
			err := ms.applyAnywhere(ctx, cluster)
			if errors.Is(err, peer.ErrSecret) && cluster == "" {
				ms.fail(fmt.Errorf("cannot join: %w", err))
			} else if err != nil && ctx.Err() == nil && time.Since(complained) > complainEvery {
				complained = time.Now()
				ms.config.Log.Warn("waiting for the cluster", zap.String("reason", err.Error()))
			}
		}
		if !retry.Sleep(ctx, 2*beatEvery) {
			return
		}
	}
}

func (ms *Membership) cluster() string { return ms.store.Identity().Cluster }

func (ms *Membership) applyAnywhere(ctx context.Context, cluster string) error {
	me := application{Member: ms.report().Member, Cluster: cluster}
	addresses := slices.Concat(ms.config.Join, ms.store.Identity().Peers)
	for _, server := range ms.store.Servers() {
		addresses = append(addresses, server.Address)
	}
	slices.Sort(addresses)
	var failures []error
	for _, address := range slices.Compact(addresses) {
		if address == me.Member.Address {
			continue
		}
		answer, err := ms.apply(ctx, address, me)
		switch {
		case err != nil:
			failures = append(failures, err)
			continue
		case answer.Removed:
			ms.fail(ErrRemoved)
		case answer.Refused != "":
			ms.fail(errors.New(answer.Refused))
		case cluster == "":
			ms.announce(func() { err = ms.store.Enter(answer.Cluster) })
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

func (ms *Membership) apply(ctx context.Context, address string, a application) (admission, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	return peer.Call[application, admission](ctx, ms.config.Network, address, peer.Join, a)
}

// admit answers an application, on the leader or by passing it there.
func (ms *Membership) admit(ctx context.Context, a application) (admission, error) {
	cluster, servers, leader := ms.cluster(), ms.store.Servers(), ms.store.Leader()
	find := func(id string) int { return slices.IndexFunc(servers, func(s store.Server) bool { return s.ID == id }) }
	switch {
	case a.Cluster != "" && a.Cluster != cluster:
		return admission{}, fmt.Errorf("the node at %s belongs to another cluster than this data folder", ms.config.Network.Address)
	case leader != ms.ID() && (a.Relayed || find(leader) < 0):
		return admission{}, store.ErrNoLeader
	case leader != ms.ID():
		a.Relayed = true
		return ms.apply(ctx, servers[find(leader)].Address, a)
	}
	if _, err := ms.store.Confirm(); err != nil {
		return admission{}, err
	}
	servers = ms.store.Servers()
	if i := find(ms.ID()); i < 0 || servers[i].Address != ms.config.Network.Address || !ms.Leased() {
		return admission{}, errors.New("the cluster is still starting")
	}
	if i := find(a.Member.ID); i >= 0 && servers[i].Address == a.Member.Address {
		return admission{Cluster: cluster}, nil
	} else if i < 0 && a.Cluster != "" {
		return admission{Removed: true}, nil
	}
	if refusal, err := ms.makeRoom(a.Member, servers); refusal != "" || err != nil {
		return admission{Refused: refusal}, err
	}
	return admission{Cluster: cluster}, ms.store.SetServer(store.Server{ID: a.Member.ID, Address: a.Member.Address})
}

// makeRoom removes the member that a newcomer replaces: one that is down and
// has its name or its address, as after the loss of a disk.
func (ms *Membership) makeRoom(newcomer Member, servers []store.Server) (refusal string, err error) {
	for _, server := range servers {
		m := ms.Roster().Members[server.ID]
		switch {
		case server.ID == newcomer.ID || server.Address != newcomer.Address && m.Name != newcomer.Name:
		case !m.Up:
			err = errors.Join(err, ms.store.RemoveServer(server.ID))
		case server.Address == newcomer.Address:
			return "", errors.New("the node that had this address is not yet known to be down")
		default:
			return fmt.Sprintf("cannot join: the node at %s is already called %q; choose another --name", m.Address, m.Name), nil
		}
	}
	return "", err
}
