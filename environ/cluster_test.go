//go:build linux

package environ_test

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func awaitMove(t *testing.T, c harness.Client, id, from string) state {
	t.Helper()
	return awaitState(t, c, id, "has left "+from, func(s state) bool { return s.Status == "status.online" && s.Node != from })
}

func TestAktorsOfALostNodeAreResurrected(t *testing.T) {
	c := harness.SpawnCluster(t, 3)
	doomed, witness := c.Nodes[1], c.Nodes[0].Client

	// Of starts that race, one wins.
	statuses := make(chan cluster.Status, 6)
	var racers sync.WaitGroup
	for i := range cap(statuses) {
		racers.Go(func() { statuses <- c.Nodes[i%3].Try(service, "aktor_start", spec("raced", javaScript)).Status })
	}
	racers.Wait()
	counts := make(map[cluster.Status]int)
	for range cap(statuses) {
		counts[<-statuses]++
	}
	harness.Equal(t, fmt.Sprint(counts), "map[status.failure.already_running:5 status.success:1]")

	local := shellScript(t, "")
	for id, params := range map[string]string{
		"script": spec("script", javaScript), "process": spec("process", executable),
		"pinned": spec("pinned", javaScript, `"node": "n1"`), "local": spec("local", local),
	} {
		doomed.Call(service, "aktor_start", params)
		for i, p := range c.Nodes {
			harness.Equal(t, total(p.Client, id, 1), fmt.Sprint(i+1))
		}
	}
	doomed.Call(service, "aktor_start", spec("follower", javaScript, `"after": ["pinned"]`))
	contains(t, witness.Call(service, "aktor_logs", only("script")).Body, "online on n1")
	harness.Check(t, os.Rename(local, local+".away"))
	doomed.Kill()

	// A request and an event that come meanwhile wait for the move.
	emit(t, witness, "ring", `{"n": 1}`)
	for _, id := range []string{"script", "process"} {
		harness.Equal(t, total(witness, id, 1), "4")
		harness.Equal(t, awaitMove(t, witness, id, "n1").Restarts, 0)
		harness.Eventually(t, id+" has the event", func() bool { return stored(witness, id, "heard") == `["system 1"]` })
	}
	for id, why := range map[string]string{
		"pinned": "pinned to the node n1, which is down", "local": "no node that is up has the executable", "follower": "waits for pinned, which is stranded",
	} {
		s := awaitState(t, witness, id, "is stranded", func(s state) bool { return s.State == "stranded" })
		contains(t, s.Status+s.Reason, "status.offline")
		contains(t, s.Reason, why)
		witness.Fails(id, "add", "", cluster.StatusUnavailable, why)
	}

	harness.Check(t, os.Rename(local+".away", local))
	awaitMove(t, witness, "local", "n1")
	doomed.Start()
	harness.Equal(t, awaitOnline(t, witness, "pinned", 0).Node+total(witness, "pinned", 0)+total(witness, "local", 0), "n133")
	harness.Equal(t, stored(witness, "pinned", "heard"), `["system 1"]`)
	awaitMove(t, witness, "follower", "n1")
}

func TestAktorsLeaveANodeThatIsCutOffOrDrained(t *testing.T) {
	c := harness.SpawnCluster(t, 3)
	witness := c.Nodes[0].Client
	c.Nodes[1].Call(service, "aktor_start", spec("a", executable))
	c.Nodes[1].Call(service, "aktor_start", spec("counter", javaScript))
	c.Nodes[1].Call(service, "aktor_start", code("relay", `aktor.onRequest("add", () => aktor.emit("add"))`))
	c.Nodes[2].Call(service, "aktor_start", code("tally", `aktor.onEvent("add", () => aktor.storage.set("n", (aktor.storage.get("n") ?? 0) + 1));
		aktor.onRequest("get", ({key}) => ({value: aktor.storage.get(key)}))`))
	pid := stateOf(witness, "a").PID

	// Each addition is repeated until it is acknowledged, and must count once.
	stop, sent := make(chan struct{}), make(chan int)
	go func() {
		for n := 0; ; {
			select {
			case <-stop:
				sent <- n
				return
			default:
			}
			for _, id := range []string{"counter", "relay"} {
				for !witness.Try(id, "add", `{"n": 1}`, "Idempotency-Key", fmt.Sprint(n)).OK() && t.Context().Err() == nil {
					continue
				}
			}
			n++
		}
	}()
	c.Isolate(1)
	awaitMove(t, witness, "a", "n1")
	awaitDeaths(t, pid)
	c.Heal()
	c.Settle()

	for _, id := range []string{"a", "counter", "relay"} {
		moved := awaitOnline(t, witness, id, 0)
		witness.Call("service/cluster", "drain", fmt.Sprintf(`{"node": %q}`, moved.Node))
		awaitMove(t, witness, id, moved.Node)
		if id != "relay" {
			harness.Equal(t, stored(witness, id, "stopped"), "1600")
		}
		witness.Call("service/cluster", "drain", fmt.Sprintf(`{"node": %q, "undo": true}`, moved.Node))
	}
	close(stop)
	want := harness.Receive(t, sent)
	harness.Equal(t, total(witness, "counter", 0), fmt.Sprint(want))

	harness.Eventually(t, "each event has come once", func() bool { return stored(witness, "tally", "n") == fmt.Sprint(want) })

	// A new pin moves it too.
	for _, name := range []string{"n1", "n2"} {
		witness.Call(service, "aktor_start", spec("counter", javaScript, `"replace": true, "node": "`+name+`"`))
		harness.Equal(t, stateOf(witness, "counter").Node+total(witness, "counter", 0), fmt.Sprint(name, want))
	}
}
