package supervise_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// forwarder passes each message to the test, and waits until that takes it.
type forwarder chan supervise.Message

func (f forwarder) Receive(m supervise.Message) { f <- m }
func (forwarder) Close()                        {}

func TestANotifierHasOneMessageInTheMailbox(t *testing.T) {
	got := make(forwarder)
	ref := supervise.Of(kittest.Node(t).Actors()).Root().Spawn(supervise.Spec{Address: "a", Kind: "test", New: func(*supervise.Self) supervise.Actor { return got }})
	notify := ref.Notifier("changed")
	for range 2 {
		ref.Send("first")
		for range 100 {
			notify()
		}
		ref.Send("last")
		for _, want := range []string{"first", "changed", "last"} {
			if m := <-got; m != want {
				t.Fatalf("got %v, want %s", m, want)
			}
		}
	}
}
