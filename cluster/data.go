package cluster

import (
	"context"
	"io"

	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Get returns this node's copy of a value, or nil. An actor's own keys are
// always current there; for others, see Sync.
func (n *Node) Get(key Key) ([]byte, error) { return n.store.Get(key) }

// Scan visits in order the keys of one table and owner whose name starts with
// prefix.Name and, unless after is empty, sorts after it. It stops when visit
// returns false.
func (n *Node) Scan(prefix Key, after string, visit func(Key, []byte) bool) error {
	if prefix.Table == InboxTable {
		return n.bus.ScanInbox(prefix, after, visit)
	}
	return n.store.Scan(prefix, after, visit)
}

// ScanTable is Scan over all owners, in an order that is the same each time.
func (n *Node) ScanTable(table string, visit func(Key, []byte) bool) error {
	return n.store.ScanTable(table, 0, store.Partitions, visit)
}

// Sync returns once this node's copy has every write that was acknowledged
// anywhere before the call.
func (n *Node) Sync(ctx context.Context) error {
	if err := n.Unavailable(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	if err := n.store.Sync(ctx); err != nil {
		return Failf(StatusUnavailable, "this node cannot tell whether it is up to date: %w", err)
	}
	return nil
}

// Watch adds a watcher of a table, for as long as the node is open.
func (n *Node) Watch(table string, w Watcher) error { return n.store.Watch(table, w) }

// Tally starts counting a table.
func (n *Node) Tally(table string) (*Tally, error) { return kv.Count(n.store, table) }

// Commit writes keys that no actor owns. If it returns nil, done is called once
// the batch is durable or has failed, and must not block. Batches are applied
// in the order of their calls to Commit.
func (n *Node) Commit(b *Batch, done func(error)) error { return n.store.Commit(b, done) }

// Write is Commit for a writer that can wait. If ctx ends first, the batch may
// still be applied.
func (n *Node) Write(ctx context.Context, b *Batch) error { return n.store.Write(ctx, b) }

// Room returns an error while writes are refused for lack of disk space. An
// actor whose write is refused is dropped, so one that is slow to open asks first.
func (n *Node) Room() error {
	if n.store.Full() {
		return store.ErrFull
	}
	return nil
}

// LoadRoute fills in the route with r's Owner and Actor, if there is one.
func (n *Node) LoadRoute(r *Route) error { return r.Load(n.store) }

// Backup writes the whole store as of one moment after the call began.
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	if err := n.Sync(ctx); err != nil {
		return err
	}
	return n.store.Backup(w)
}

// CheckBackup reads a backup through, and says what is wrong with it.
func CheckBackup(backup io.Reader) error {
	_, err := state.CheckDump(backup)
	return err
}

// Restore makes a new data folder from a backup: that of a cluster of one.
func Restore(dir string, backup io.ReadSeeker) error { return folder.Restore(dir, backup) }

// Recover makes the data folder of a stopped member that of a cluster of one.
// It is the way back from the loss of a majority.
func Recover(dir string) error { return folder.Recover(dir) }
