package environ_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestAnAktorIsCalledOverMQTTAndHTTP(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("hall/probe", script, `"config": {"version": "one"}`))
		who := n.Call("hall/probe", "who", "")
		harness.Equal(t, who.Get("id")+who.Get("from")+who.Get("version"), `"hall/probe""system""one"`)

		m := n.Connect().Listen("system/:response")
		m.Send("hall/probe/:request/add", `{"header": {"id": "first"}, "params": {"n": 2}}`)
		_, reply := m.Next()
		harness.Equal(t, harness.Get(reply, "response", "total"), "2")
		harness.Equal(t, harness.Get(reply, "header", "from")+harness.Get(reply, "request", "header", "id"), `"hall/probe""first"`)
		n.Fails("hall/probe", "dance", "", cluster.StatusNotFound, `has no operation "dance"; it has: add, ask`)

		own := n.Client
		own.Token = strings.Trim(who.Get("token"), `"`)
		harness.Equal(t, own.Call("service/cluster", "whoami", "").Get("id")+own.Call("service/storage", "get", `{"key": "total"}`).Get("value"), `"hall/probe"2`)
		n.As(`{"id": "lamp", "role": "device"}`).Fails("hall/probe", "add", "", cluster.StatusUnauthorized, "needs the role")
	})
}

func TestARepeatedRequestTakesEffectOnce(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		for range 2 {
			harness.Equal(t, n.Call("a", "add", `{"n": 5}`, "Idempotency-Key", "once").Get("total"), "5")
			n.Restart()
		}
		harness.Equal(t, total(n.Client, "a", 1), "6")
	})
}

func TestStorageIsPrivateAndLastsUntilADestroy(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		n.Call(service, "aktor_start", spec("a/b", script))
		for _, key := range []string{"room/2", "room/1", "roof", "gone"} {
			n.Call("a", "set", fmt.Sprintf(`{"key": %q, "value": {"is": [%[1]q]}}`, key))
		}
		n.Call("a", "set", `{"key": "gone", "value": null}`)
		n.Call("a", "record", `{"time": 1000, "value": 1}`)
		n.Fails("a", "set", `{"key": "", "value": 1}`, cluster.StatusInvalid, "key must be text")
		harness.Equal(t, n.Call("a", "keys", `{"prefix": "room/"}`).Get("keys"), `["room/1","room/2"]`)
		harness.Equal(t, n.Call("a/b", "keys", `{"prefix": ""}`).Get("keys")+n.Call("a/b", "history", `{}`).Get("times"), `[][]`)

		n.Call(service, "aktor_stop", only("a"))
		n.Fails("a", "keys", "", cluster.StatusNoSuchAktor, "a is stopped")
		n.Call(service, "aktor_start", only("a"))
		harness.Equal(t, stored(n.Client, "a", "roof"), `{"is":["roof"]}`)
		harness.Equal(t, stored(n.Client, "a", "stopped"), "1600")

		n.Call(service, "aktor_stop", only("a"))
		n.Call(service, "aktor_destroy", only("a"))
		n.Call(service, "aktor_start", spec("a", script))
		harness.Equal(t, n.Call("a", "keys", `{"prefix": ""}`).Get("keys")+n.Call("a", "history", `{}`).Get("times"), `[][]`)
	})
}

func TestTimeSeries(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		now := time.Now().UnixMilli()
		for _, point := range [][2]int64{{2500, 10}, {1000, 1}, {1500, 3}, {1500, 5}, {now, 7}} {
			n.Call("a", "record", fmt.Sprintf(`{"time": %d, "value": %d}`, point[0], point[1]))
		}
		history := n.Call("a", "history", `{"from": 1001, "every": 1000}`)
		harness.Equal(t, history.Get("times")+history.Get("means"), fmt.Sprintf("[1500,1500,2500,%d][4,10,7]", now))
		n.Call("a", "retain", `{"ms": 3600000}`)
		harness.Equal(t, n.Call("a", "history", `{}`).Get("times"), fmt.Sprintf("[%d]", now))
		n.Fails("a", "record", `{"time": 5, "value": 1}`, cluster.StatusInvalid, "older than the series")
	})
}

func TestAktorsCallEmitAndSubscribe(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		m := n.Connect().Listen("out/#", "$events/sent")
		n.Call(service, "aktor_start", spec("a", script, `"topics": ["probe/#", "out/#", "$events/ring"]`))
		n.Call(service, "aktor_start", spec("b", script))
		harness.Equal(t, n.Call("a", "ask", `{"address": "b", "name": "who"}`).Get("got", "from"), `"a"`)
		n.Fails("a", "ask", `{"address": "nobody", "name": "who"}`, cluster.StatusNotFound, "nobody serves")

		n.Call("a", "send", `{"topic": "out/1"}`, "Correlator", "cause")
		topic, event := m.Next()
		harness.Equal(t, topic+harness.Get(event, "header", "from")+harness.Get(event, "header", "correlator"), `$events/sent"a""cause"`)
		m.Expect("out/1 hello")

		heard := func(want string) {
			t.Helper()
			harness.Eventually(t, "it has heard "+want, func() bool { return stored(n.Client, "a", "heard") == want })
		}
		m.Send("system/:event/ring", `{"params": {"n": 1}}`)
		heard(`["system 1"]`)
		m.Send("probe/x", "one")
		heard(`["system 1","probe/x one"]`)
		m.Publish("probe/y", 0, false, "zero")
		heard(`["system 1","probe/x one","probe/y zero"]`)
		m.Publish("system/:event/ring", 0, false, `{"params": {"n": 2}}`)
		heard(`["system 1","probe/x one","probe/y zero","system 2"]`)
	})
}

func TestAnExceptionInARequestOnlyFailsIt(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script, `"maxRestarts": 0`))
		for range 5 {
			n.Fails("a", "throw", "", cluster.StatusFailure, "bad params")
			if n.Try("a", "add", `{"n": {}, "key": 1}`); n.Try("a", "stop", "").OK() {
				t.Error("a caller could send stop")
			}
		}
		s := stateOf(n.Client, "a")
		harness.Equal(t, s.Status+fmt.Sprint(s.Restarts), "status.online0")
	})
}

func TestACrashLoopEndsAsFaulty(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		m := n.Connect().Listen(service + "/:event/aktor_faulty")
		n.Call(service, "aktor_start", spec("a", script, `"maxRestarts": 2`))
		total(n.Client, "a", 7)
		for restarts := 1; restarts <= 2; restarts++ {
			n.Call("a", "crash", "")
			contains(t, awaitOnline(t, n.Client, "a", restarts).LastError, "crashed on purpose")
			harness.Equal(t, total(n.Client, "a", 0), "7")
		}
		n.Call("a", "crash", "")
		_, event := m.Next()
		harness.Equal(t, harness.Get(event, "params", "id"), `"a"`)
		contains(t, harness.Get(event, "params", "error"), "crashed on purpose")
		s := stateOf(n.Client, "a")
		harness.Equal(t, fmt.Sprint(s.Status, s.Faulty, s.PID), "status.faultytrue 0")
		n.Fails("a", "add", "", cluster.StatusNoSuchAktor, "a is faulty")
		n.Fails(service, "aktor_stop", only("a"), cluster.StatusNoSuchAktor, "it is faulty")

		// It starts over without its data, which system can still bring back.
		n.Call(service, "aktor_start", spec("a", script))
		harness.Equal(t, total(n.Client, "a", 1), "1")
		n.Fails(service, "aktor_restore", only("a"), cluster.StatusAlreadyRunning, "stop it first")
		for _, want := range []string{"7", "1"} {
			for _, name := range []string{"aktor_stop", "aktor_restore", "aktor_start"} {
				n.Call(service, name, only("a"))
			}
			harness.Equal(t, total(n.Client, "a", 0), want)
		}
	})
}

func TestAHandlerThatHangsIsAFault(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script, `"handlerTimeout": "500ms"`))
		contains(t, n.Try("a", "hang", "", "Correlator", "cause").Error, "a handler ran for more than 500ms")
		if script != executable { // which does not say during which call
			contains(t, n.Call("service/observe", "trace_get", `{"correlator": "cause"}`).Body, `"kind":"fault"`)
		}
		harness.Equal(t, total(n.Client, "a", 1), "1") // which waits for the restart
		awaitOnline(t, n.Client, "a", 1)
	})
}

func TestEventsWaitForARestartAndAPoisonedOneIsDropped(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		for _, params := range []string{`{"n": 1}`, `{"poison": true}`, `{"n": 2}`, `{"n": 3}`} {
			emit(t, n.Client, "ring", params)
		}
		harness.Eventually(t, "all but one are handled", func() bool { return stored(n.Client, "a", "heard") == `["system 1","system 2","system 3"]` })
		contains(t, awaitState(t, n.Client, "a", "is online", func(s state) bool { return s.Status == "status.online" }).LastError, "poisoned")
	})
}

func TestAStartThatFailsLeavesNothingRunning(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		broken := spec("a", script, `"replace": true, "config": {"broken": true}`)
		n.Fails(service, "aktor_start", broken, cluster.StatusFailure, "broken on purpose")
		n.Fails(service, "aktor_get", only("a"), cluster.StatusNoSuchAktor, "there is no aktor")
		contains(t, n.Call(service, "aktor_logs", only("a")).Body, "broken on purpose")

		// In place of a version that runs, it brings that one back.
		n.Call(service, "aktor_start", spec("a", script, `"config": {"version": "good"}`))
		total(n.Client, "a", 3)
		n.Fails(service, "aktor_start", broken, cluster.StatusFailure, "broken on purpose")
		harness.Equal(t, n.Call("a", "who", "").Get("version")+total(n.Client, "a", 0), `"good"3`)

		// In place of one that is stopped, it keeps the data.
		n.Call(service, "aktor_stop", only("a"))
		n.Fails(service, "aktor_start", broken, cluster.StatusFailure, "broken on purpose")
		harness.Equal(t, stateOf(n.Client, "a").State, "stopped")
		n.Call(service, "aktor_start", only("a"))
		harness.Equal(t, total(n.Client, "a", 0), "3")
	})
}

func TestAnAktorStopsItselfForGood(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		m := n.Connect().Listen("a/:event/status")
		n.Call(service, "aktor_start", spec("a", script))
		n.Call(service, "aktor_start", spec("b", script))
		n.Call("a", "quit", "")
		for _, want := range []string{"status.online", "status.offline"} {
			for _, event := m.Next(); !strings.Contains(event, want); _, event = m.Next() {
				contains(t, event, "heartbeat")
			}
		}
		awaitState(t, n.Client, "a", "is stopped", func(s state) bool { return s.State == "stopped" })

		n.Restart()
		awaitOnline(t, n.Client, "b", 0)
		harness.Equal(t, stateOf(n.Client, "a").State, "stopped")
	})
}

func TestAReplacementLosesNoRequest(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		stop, counts := make(chan struct{}), make(chan int)
		for range 4 {
			go func() {
				for sent := 0; ; sent++ {
					select {
					case <-stop:
						counts <- sent
						return
					default:
					}
					if r := n.Try("a", "add", `{"n": 1}`); !r.OK() {
						t.Error(r)
					}
				}
			}()
		}
		for version := range 3 {
			n.Call(service, "aktor_start", spec("a", script, fmt.Sprintf(`"replace": true, "config": {"version": "%d"}`, version)))
			harness.Equal(t, n.Call("a", "who", "").Get("version"), fmt.Sprintf(`"%d"`, version))
		}
		close(stop)
		sent := <-counts + <-counts + <-counts + <-counts
		harness.Equal(t, total(n.Client, "a", 0), fmt.Sprint(sent))
	})
}

func TestAReplacementLetsACallComeBack(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	const source = `aktor.onRequest("outer", async () => { console.log("begun"); return aktor.request("b", "bounce") });
		aktor.onRequest("inner", () => aktor.config.version)`
	n.Call(service, "aktor_start", code("a", source, `"config": {"version": 1}`))
	n.Call(service, "aktor_start", code("b", `let told; aktor.onRequest("go", () => { told = true });
		aktor.onRequest("bounce", async () => { while (!told) await new Promise((go) => setTimeout(go)); return aktor.request("a", "inner") })`))
	answers := make(chan string, 2)
	go func() { answers <- n.Try("a", "outer", "").Get("value") }()
	awaitLogged(t, n, "a", "begun", 1)
	go func() {
		answers <- n.Try(service, "aktor_start", code("a", source, `"replace": true, "config": {"version": 2}`)).Get("aktor", "state")
	}()
	harness.Eventually(t, "a is being replaced", func() bool {
		return n.Call(service, "aktor_get", only("a")).Get("aktors", "0", "config", "version") == "2"
	})
	n.Call("b", "go", "")
	got := []string{harness.Receive(t, answers), harness.Receive(t, answers)}
	slices.Sort(got)
	harness.Equal(t, strings.Join(got, " "), `"running" 1`)
	harness.Equal(t, n.Call("a", "outer", "").Get("value"), "2")
}

func TestLogsAreKeptUntilADestroy(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, n *harness.Node, script string) {
		n.Call(service, "aktor_start", spec("a", script))
		n.Call("a", "say", `{"text": "good-morning"}`)
		n.Call(service, "aktor_stop", only("a"))
		log := n.Call(service, "aktor_logs", `{"id": "a", "lines": 2}`)
		contains(t, log.Get("lines", "0", "text"), "good-morning")
		harness.Equal(t, log.Get("lines", "1", "text")+log.Get("cut"), `"stopped"true`)
		n.Call(service, "aktor_destroy", only("a"))
		harness.Eventually(t, "the log is gone", func() bool { return n.Try(service, "aktor_logs", only("a")).Status == cluster.StatusNoSuchAktor })
	})
}
