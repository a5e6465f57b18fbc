package robot

import (
	"strconv"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/mirror"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

const workerKind = "worker"

// workerAddress is unique in the cluster, as the fence is.
func workerAddress(lease *line.Lock) string {
	return workerKind + "/" + strconv.FormatUint(lease.Fence, 10)
}

// followLeases keeps a worker for each lease that names this node, until the node closes.
// The robots' concurrency bounds their number. After a restart of the node, it starts
// workers for the leases that are left.
func (s *shared) followLeases() error {
	var leases mirror.Mirror[line.Lock]
	go func() {
		<-s.Closing
		for _, lease := range leases.All() {
			if w := s.workerOf(lease); w != nil {
				w.Stop()
			}
		}
	}()
	return leases.Follow(s.node, mirror.Config[line.Lock]{Table: line.LockTable, Decode: s.ownLease, Log: s.Log, Changed: s.leaseChanged})
}

// ownLease returns nil for a lock that does not name this node.
func (s *shared) ownLease(key cluster.Key, data []byte) (*line.Lock, error) {
	lock, err := mirror.JSON[line.Lock](key, data)
	if lock.Node != s.node.ID() {
		return nil, err
	}
	return lock, err
}

func (s *shared) leaseChanged(key cluster.Key, before, after *line.Lock) {
	if before != nil && (after == nil || after.Fence != before.Fence) {
		if w := s.workerOf(before); w != nil {
			w.Send(abort{})
		}
	}
	if after == nil {
		return
	}
	if w := s.workerOf(after); w == nil {
		s.startWorker(key, after)
	} else if after.Void {
		w.Send(abort{})
	}
}

// startWorker puts the worker under its robot's actor, if that is on this node.
func (s *shared) startWorker(key cluster.Key, lease *line.Lock) {
	ticket := line.Ticket{Fence: lease.Fence}
	ticket.Robot, ticket.Item = line.ParseLockKey(key)
	supervisor := s.tree.Find(line.Prefix, line.Prefix+ticket.Robot)
	if supervisor == nil {
		supervisor = s.tree.Branch(supervise.Line)
	}
	supervisor.Spawn(supervise.Spec{
		Address: workerAddress(lease), Kind: workerKind,
		New: func(self *supervise.Self) supervise.Actor { return s.newWorker(self, ticket) },
	})
}

func (s *shared) workerOf(lease *line.Lock) *supervise.Ref {
	return s.tree.Find(workerKind, workerAddress(lease))
}
