package claim_test

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// Rivals take one name again and again, and write under the fence of their last taking.
func TestOnlyTheNewestOwnerWrites(t *testing.T) {
	node, names := kittest.Node(t), 0
	rapid.Check(t, func(t *rapid.T) {
		names++
		key, fences, owner := kv.Key{Table: "claim", Name: strconv.Itoa(names)}, make(map[int]claim.Fence), -1
		for i := range rapid.IntRange(1, 8).Draw(t, "steps") {
			rival := rapid.IntRange(0, 2).Draw(t, "rival")
			fence, had := fences[rival]
			if !had || rapid.Bool().Draw(t, "takes") {
				fences[rival], owner = claim.Fence{Key: key, Value: fmt.Append(nil, rival, i)}, rival
				if err := claim.Update(t.Context(), node, key, func(_ []byte, b *kv.Batch) error {
					b.Put(key, fences[rival].Value)
					return nil
				}); err != nil {
					t.Fatal(err)
				}
				continue
			}
			var b kv.Batch
			fence.Guard(&b)
			if err := node.Write(t.Context(), &b); errors.Is(err, kv.ErrConflict) != (rival != owner) {
				t.Fatalf("%d wrote while %d was the owner: %v", rival, owner, err)
			}
		}
	})
}

func TestOfManyWhoTakeAFreeNameOneWins(t *testing.T) {
	node, key := kittest.Node(t), kv.Key{Table: "claim"}
	errTaken := errors.New("taken")
	var winners atomic.Int64
	var rivals sync.WaitGroup
	for range 16 {
		rivals.Go(func() {
			err := claim.Update(t.Context(), node, key, func(stored []byte, b *kv.Batch) error {
				if stored != nil {
					return errTaken
				}
				b.Put(key, []byte("mine"))
				return nil
			})
			if err == nil {
				winners.Add(1)
			} else if !errors.Is(err, errTaken) {
				t.Error(err)
			}
		})
	}
	if rivals.Wait(); winners.Load() != 1 {
		t.Errorf("%d have won", winners.Load())
	}
}

func TestAHolderIsLostWithItsRun(t *testing.T) {
	node := kittest.Node(t)
	nodes, self := claim.NodesOf(node.Actors()), claim.Holder{Node: node.ID(), Incarnation: node.Incarnation()}
	kittest.Until(t, "the node knows that it is up", func() bool { return nodes.Alive(self) })

	var told atomic.Int64
	defer nodes.Follow(func() { told.Add(1) })()
	nodes.Set([]claim.Holder{{Node: self.Node, Incarnation: self.Incarnation + 1}})
	if nodes.Alive(self) || !nodes.Alive(claim.Holder{Node: self.Node}) || nodes.Alive(claim.Holder{Node: "other"}) || told.Load() == 0 {
		t.Errorf("after a restart the old run is alive: %t; told %d times", nodes.Alive(self), told.Load())
	}
}
