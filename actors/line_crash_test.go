package actors_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTheLineOutlastsACrashOfEachOfItsActors(t *testing.T) {
	for kind, address := range map[string]string{itemService: itemService, "service/herald/": "service/herald/" + itemService, "robot/": "robot/r"} {
		t.Run(kind, func(t *testing.T) {
			const items = 60
			n := harness.Start(t, "")
			heard := n.Connect().Listen(itemService + "/:event/seen")
			defineRobot(n.Client, "r", `{"code": "1"}`, `, "concurrency": 4`)
			var want []string
			for i := range items {
				id := fmt.Sprint(i)
				putItem(n.Client, id, `, "event": "seen"`)
				want = append(want, `"`+id+`"`)
				if i%20 == 10 {
					n.Crash(kind, address, supervise.Line)
				}
			}
			awaitCounts(t, n.Client, fmt.Sprint("r 0 0 ", items, " 0"))
			for i := range items {
				harness.Equal(t, historyOf(n.Client, fmt.Sprint(i)), "seen:success done:success")
			}
			var got []string // an event that was under way at a crash may come again
			for len(got) < items {
				if _, event := heard.Next(); !slices.Contains(got, harness.Get(event, "params", "id")) {
					got = append(got, harness.Get(event, "params", "id"))
				}
			}
			harness.Equal(t, fmt.Sprint(got), fmt.Sprint(want))
			harness.Equal(t, n.Restarts(), kind+" 3")
		})
	}
}

func TestAWorkerStartsOverAfterACrash(t *testing.T) {
	n := harness.Start(t, "limits: {robot_lease: 1h}")
	desk := openDesk(t, n)
	defineRobot(n.Client, "r", askDesk, `, "concurrency": 2`)
	putItem(n.Client, "a", "")
	lost := harness.Receive(t, desk)
	putItem(n.Client, "b", "")
	sibling := harness.Receive(t, desk)

	n.Crash("worker", "worker/1", "robot/r")
	again := harness.Receive(t, desk)
	harness.Equal(t, again.id, "a")
	n.Crash("robot/", "robot/r", supervise.Line) // its workers go on
	lost.answer <- `{"outcome": "failure"}`
	again.answer <- `{}`
	sibling.answer <- `{}`
	awaitHistory(t, n.Client, "a", "done:success")
	awaitHistory(t, n.Client, "b", "done:success")
	harness.Equal(t, len(desk), 0)
	harness.Equal(t, n.Restarts(), "robot/ 1, worker 1")
	harness.Eventually(t, "the workers have stopped", func() bool { return !n.Tree().Find("robot/", "robot/r").HasChildren() })
}

func TestAWorkerWithoutItsRobotOnTheNodeIsUnderTheLine(t *testing.T) {
	n := harness.Start(t, "limits: {robot_lease: 1h}")
	defineRobot(n.Client, "r", `{"code": "Env.sleep(60e9)"}`, `, "timeout": "1h"`)
	putItem(n.Client, "a", "")
	awaitCounts(t, n.Client, "r 0 1 0 0")
	n.Restart() // the lease is found before any robot is active
	n.Crash("worker", "worker/1", supervise.Line)
}

// startLine starts a node that has nothing but the line, and returns a way to call it.
func startLine(t *testing.T, config actors.Config, resort cluster.LastResort) (*cluster.Node, func(address, name, params string) string) {
	t.Helper()
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, node.Close(context.Background())) })
	harness.Check(t, actors.RegisterLine(node, actors.LineConfig{Config: config, Closing: t.Context().Done()}))
	node.Resort(resort)
	harness.Check(t, node.Start())
	harness.Eventually(t, "the node is ready", func() bool { return node.Ready() == nil })
	return node, func(address, name, params string) string {
		t.Helper()
		header, _ := cluster.Stamp("system", "", "")
		response := node.Call(t.Context(), &cluster.Request{Header: header, Caller: cluster.Caller{Role: cluster.System}, Address: address, Name: name, Params: []byte(params)})
		harness.Check(t, response.Err())
		return string(response.JSON)
	}
}

func TestWorkThatKeepsCrashingItsWorkerIsAFailure(t *testing.T) {
	node, call := startLine(t, actors.Config{Engine: engine.Options{Fetch: func(_ context.Context, r engine.Request) (engine.Response, error) {
		if strings.HasSuffix(r.URL, "/bad") {
			panic("on purpose")
		}
		return engine.Response{Status: 200}, nil
	}}}, nil)
	call("robot/r", "define", robotOf(`{"code": "Env.get('http://scanner.invalid/' + item.id)"}`, ""))
	outcomeOf := func(id string) (event string) {
		call(itemService, "item_put", `{"id": "`+id+`"}`)
		harness.Eventually(t, id+" has an event", func() bool {
			event = harness.Get(call(itemService, "item_get", `{"id": "`+id+`"}`), "item", "events", "0")
			return event != ""
		})
		return harness.Get(event, "outcome") + harness.Get(event, "details")
	}
	harness.Equal(t, outcomeOf("bad"), `"failure""the work was given up: it crashed worker/1 3 times: on purpose"`)
	harness.Equal(t, strings.HasPrefix(outcomeOf("good"), `"success"`), true)
	faults := supervise.Of(node.Actors()).FaultsByKind()["worker"]
	harness.Equal(t, fmt.Sprint(faults.Restarts, faults.SetAside), "3 1")
}

// Nothing but the restart can wake the emitter here, since no further event is recorded.
func TestAnEmitterThatCrashesDuringADeliveryGoesOn(t *testing.T) {
	underWay := make(chan struct{})
	var attempts atomic.Int64
	node, call := startLine(t, actors.Config{}, func(ctx context.Context, _ *cluster.Message, _ string, _ bool, _ *cluster.Batch) cluster.Verdict {
		if attempts.Add(1) > 1 {
			return cluster.Verdict{}
		}
		close(underWay)
		<-ctx.Done()
		return cluster.Verdict{Refusal: ctx.Err()}
	})
	call(itemService, "item_put", `{"id": "a", "event": "seen"}`)
	harness.Receive(t, underWay)
	supervise.Of(node.Actors()).Find("service/herald/", "service/herald/"+itemService).Crash(errors.New("on purpose"))
	harness.Eventually(t, "the event is published again", func() bool { return attempts.Load() > 1 })
}

func TestEventsOfItemsKeepTheirOrderThroughRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		refusals    int64
		giveUpAfter time.Duration
		want        string
	}{
		"retried":  {2, time.Hour, `"a""b""c"`},
		"given up": {1 << 30, time.Second, `"a""c"`},
	} {
		t.Run(name, func(t *testing.T) {
			allPut := make(chan struct{}) // so that b and c are read together
			var attempts atomic.Int64
			node, call := startLine(t, actors.Config{GiveUpAfter: c.giveUpAfter}, func(_ context.Context, m *cluster.Message, _ string, _ bool, _ *cluster.Batch) cluster.Verdict {
				<-allPut
				if harness.Get(string(m.Payload), "params", "id") == `"b"` && attempts.Add(1) <= c.refusals {
					return cluster.Verdict{Refusal: cluster.Failf(cluster.StatusBusy, "not now")}
				}
				return cluster.Verdict{}
			})
			heard := make(chan string, 8)
			node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) {
				heard <- harness.Get(string(d.Message.Payload), "params", "id")
			}}).Add(cluster.Filter{Topic: itemService + "/:event/seen"})
			for _, id := range []string{"a", "b", "c"} {
				call(itemService, "item_put", `{"id": "`+id+`", "event": "seen"}`)
			}
			close(allPut)
			var got string
			for len(got) < len(c.want) {
				got += harness.Receive(t, heard)
			}
			harness.Equal(t, got, c.want)
			harness.Equal(t, node.Counts().Dropped, int64(3-len(c.want)/3))
		})
	}
}
