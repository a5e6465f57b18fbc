package desk

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

func TestTheNextTenureSendsALetterWhoseCorrelatorIsNotUTF8(t *testing.T) {
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close(context.Background())
	heard := make(chan cluster.Delivery, 1)
	node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) { heard <- d }}).Add(cluster.Filter{Topic: "lamp"})

	var b cluster.Batch
	m := &cluster.Message{Header: cluster.Header{From: "a", Correlator: "caf\xe9"}, Topic: "lamp", Payload: []byte("on"), QoS: 1}
	newOutbox(node, "a", nil).keep(&b, []letter{newLetter(m)})
	if err := cmp.Or(node.Start(), node.Write(t.Context(), &b)); err != nil {
		t.Fatal(err)
	}
	defer newOutbox(node, "a", nil).close()
	select {
	case <-heard:
	case <-time.After(10 * time.Second):
		t.Error("the letter is lost")
	}
}
