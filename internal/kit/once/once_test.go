package once_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/once"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// An actor takes requests, some of them repeats, without waiting for its writes.
func TestEachRequestTakesEffectOnceAndIsAnsweredInOrderWhenDurable(t *testing.T) {
	node, actors := kittest.Node(t), 0
	rapid.Check(t, func(t *rapid.T) {
		actors++
		var ledger once.Ledger
		ids := rapid.SliceOfN(rapid.IntRange(0, 9), 1, 30).Draw(t, "ids")
		answered, effects, first := make(chan string, len(ids)), 0, make(map[int]int)
		for i, id := range ids {
			key := kv.Key{Table: "done", Owner: strconv.Itoa(actors), Name: strconv.Itoa(id)}
			answer, err := ledger.Recall(node, key)
			reply := func(err error) {
				stored, _ := node.Get(key)
				answered <- fmt.Sprintf("%d %s %s %v", i, answer, stored, err)
			}
			if answer != nil {
				ledger.Follow(reply)
			} else if err == nil {
				effects, first[id], answer = effects+1, i, []byte(strconv.Itoa(i))
				err = ledger.Commit(node, new(kv.Batch), reply, once.Answer{Key: key, Value: answer, Until: time.Now().Add(time.Hour)})
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		for i, id := range ids {
			if got, want := <-answered, fmt.Sprintf("%d %d %[2]d <nil>", i, first[id]); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		if effects != len(first) {
			t.Fatalf("%d requests had %d effects", len(first), effects)
		}
	})
}

func TestWhatFollowsALostWriteIsLostToo(t *testing.T) {
	node := kittest.Node(t)
	var ledger once.Ledger
	var stale kv.Batch
	stale.Expect(kv.Key{Table: "epoch of another"}, []byte("1"))
	outcomes := make(chan error, 2)
	if err := ledger.Commit(node, &stale, func(err error) { outcomes <- err }); err != nil {
		t.Fatal(err)
	}
	ledger.Follow(func(err error) { outcomes <- err })
	if own, follower := <-outcomes, <-outcomes; !errors.Is(own, kv.ErrConflict) || !errors.Is(follower, kv.ErrConflict) {
		t.Errorf("got %v and %v", own, follower)
	}
}

func TestAWriteThatIsRefusedLeavesNoAnswer(t *testing.T) {
	node, key := kittest.Node(t), kv.Key{Table: "done", Name: strings.Repeat("x", 64<<10)}
	var ledger once.Ledger
	err := ledger.Commit(node, new(kv.Batch), func(error) { t.Error("it was called back") }, once.Answer{Key: key, Value: []byte("1")})
	if answer, _ := ledger.Recall(node, key); err == nil || answer != nil {
		t.Errorf("got %q and %v", answer, err)
	}
}
