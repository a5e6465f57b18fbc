// Package claim gives a name one owner at a time.
//
// A claim is a key in the store whose value names its owner. It is taken with
// [Update], so of two who try at once only one wins. The owner guards each of its
// writes with a [Fence], so the store refuses those of an owner who has been replaced,
// whatever its clock says. [Nodes] tells when an owner's node is lost.
package claim

import (
	"context"
	"errors"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Fence is the value that a claim's key has for as long as one owner holds it.
type Fence struct {
	Key   kv.Key
	Value []byte
}

// Guard makes a batch fail with kv.ErrConflict unless the claim is still held.
func (f Fence) Guard(b *kv.Batch) { b.Expect(f.Key, f.Value) }

// ErrUnchanged is what the edit of an Update returns to write nothing, and succeed.
var ErrUnchanged = errors.New("nothing is to be changed")

// Update commits what edit adds to a batch, on condition that the key still has the
// value that edit was given, which is nil if there was none. If another writer came
// first, edit is called again. If edit returns an error, nothing is written.
func Update(ctx context.Context, store kv.Store, key kv.Key, edit func(stored []byte, b *kv.Batch) error) error {
	for {
		stored, err := store.Get(key)
		if err != nil {
			return err
		}
		var b kv.Batch
		Fence{key, stored}.Guard(&b)
		if err := edit(stored, &b); errors.Is(err, ErrUnchanged) {
			return nil
		} else if err != nil {
			return err
		}
		// A conflict is reported only once this node's copy has the write that caused it.
		if err := store.Write(ctx, &b); !errors.Is(err, kv.ErrConflict) {
			return err
		}
	}
}
