package runner

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

func TestTheNextActorSendsAMessageWhoseCorrelatorIsNotUTF8(t *testing.T) {
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close(context.Background())
	heard := make(chan cluster.Delivery, 1)
	node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) { heard <- d }}).Add(cluster.Filter{Topic: "lamp"})
	r := &registry.Record{ID: "a"}
	outboxes, err := queue.Open(node, registry.OutboxTable)
	if err != nil {
		t.Fatal(err)
	}
	a := &actor{Spawner: NewSpawner(t.Context(), Config{Node: node, Outboxes: outboxes}), handle: &Handle{first: r}, record: r}

	var b cluster.Batch
	m := &cluster.Message{Header: cluster.Header{From: "a", Correlator: "caf\xe9"}, Topic: "lamp", Payload: []byte("on"), QoS: 1}
	a.storeMessage(&b, &message{Message: m, Header: m.Header})
	if err := cmp.Or(node.Start(), node.Write(t.Context(), &b)); err != nil {
		t.Fatal(err)
	}
	a.loadOutbox()
	for _, m := range a.outbox.messages {
		a.publish(t.Context(), m, func(queue.Outcome) {})
	}
	select {
	case <-heard:
	case <-time.After(10 * time.Second):
		t.Error("the message is lost")
	}
}
