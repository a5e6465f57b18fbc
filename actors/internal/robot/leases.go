package robot

import (
	"context"
	"errors"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
)

// Why a job is stopped.
var (
	errOver   = errors.New("the lease is over")
	errVoid   = errors.New("the item or the robot was deleted")
	errLapsed = errors.New("the lease could not be renewed in time")
)

// crew keeps a job going for each lease that names this node. The robots'
// concurrency bounds them. After a restart it takes up those that are left.
type crew struct {
	*shared
	ctx context.Context

	mu   sync.Mutex
	jobs map[cluster.Key]*job // by lock
}

func (s *shared) hireCrew() error {
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		<-s.Closing
		stop()
	}()
	c := &crew{shared: s, ctx: ctx, jobs: make(map[cluster.Key]*job)}
	return s.node.Watch(line.LockTable, cluster.Watcher{Replay: true, Change: c.lockChanged})
}

func (c *crew) lockChanged(change cluster.Change) {
	var lock line.Lock
	_ = json.Unmarshal(change.Value, &lock) // one that is deleted names no node
	c.mu.Lock()
	defer c.mu.Unlock()
	if j := c.jobs[change.Key]; j != nil && j.ticket.Fence == lock.Fence {
		if lock.Void {
			j.stop(errVoid)
		}
		return
	} else if j != nil {
		j.stop(errOver)
		delete(c.jobs, change.Key)
	}
	if lock.Node != c.node.ID() || c.ctx.Err() != nil {
		return
	}
	j := &job{shared: c.shared, ticket: line.Ticket{Fence: lock.Fence}}
	j.ticket.Robot, j.ticket.Item = line.ParseLockKey(change.Key)
	j.ctx, j.stop = context.WithCancelCause(c.ctx)
	c.jobs[change.Key] = j
	go func() {
		j.run(c.ctx)
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.jobs[change.Key] == j {
			delete(c.jobs, change.Key)
		}
	}()
}
