package behaviour_test

import (
	"context"
	"encoding/json"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// startBare starts a node that has nothing but its behaviour manager.
func startBare(t *testing.T, dir string) (_ *cluster.Node, stop func()) {
	t.Helper()
	node, err := cluster.Open(cluster.Config{Dir: dir})
	harness.Check(t, err)
	stopManager, err := actors.RegisterBehaviours(node, actors.BehavioursConfig{Dir: t.TempDir(), Aktors: func() int { return 0 }})
	harness.Check(t, err)
	stop = sync.OnceFunc(func() {
		stopManager()
		if err := node.Close(context.Background()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	harness.Check(t, node.Start())
	harness.Eventually(t, "the node is ready", func() bool { return node.Ready() == nil })
	return node, stop
}

func TestAnAlertOutlivesTheAuctioneerThatRaisedIt(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	node, stop := startBare(t, dir)
	var b cluster.Batch
	session := cluster.Route{Owner: "pager", Reader: cluster.Caller{Role: cluster.System}, Filters: []cluster.Filter{{Topic: service + "/:event/alert", QoS: 1}}}
	session.Save(&b)
	harness.Check(t, node.Write(t.Context(), &b))

	// The store waits for this watcher, so the node ends between the commit and what follows it.
	banned, stopping := make(chan bool, 1), make(chan struct{})
	harness.Check(t, node.Watch("behaviour_ban", cluster.Watcher{Change: func(cluster.Change) {
		banned <- true
		<-stopping
	}}))
	header, _ := cluster.Stamp("door", "", "")
	event, err := cluster.NewEvent(header, "ring", nil)
	harness.Check(t, err)
	node.Publish(t.Context(), event, func(error) {})
	harness.Receive(t, banned)
	go stop()
	harness.Eventually(t, "the node is stopping", func() bool { return node.Unavailable() != nil })
	close(stopping)
	stop()

	node, _ = startBare(t, dir)
	scan := func(table, owner string) (values [][]byte) {
		harness.Check(t, node.Scan(cluster.Key{Table: table, Owner: owner}, "", func(_ cluster.Key, value []byte) bool {
			values = append(values, value)
			return true
		}))
		return values
	}
	harness.Eventually(t, "no alert is left to send", func() bool { return len(scan("behaviour_alert", service)) == 0 })
	inbox := scan(cluster.InboxTable, session.Owner)
	if len(inbox) != 1 {
		t.Fatalf("the session has %d alerts", len(inbox))
	}
	var got cluster.Delivery
	harness.Check(t, json.Unmarshal(inbox[0], &got))
	payload := string(got.Message.Payload)
	harness.Equal(t, harness.Get(payload, "params", "eventType"), `"ring"`)
	harness.Equal(t, harness.Get(payload, "header", "correlator"), `"`+header.Correlator+`"`)
}
