//go:build linux

package environ_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// nextOfContainer returns the next event of a container as "NUMBER TYPE AKTOR".
func nextOfContainer(m *harness.MQTT) string {
	topic, payload := m.Next()
	address, eventType, _ := strings.Cut(topic, "/:event/")
	return strings.TrimSpace(address[strings.LastIndex(address, "-")+1:] + " " + eventType + " " + strings.Trim(harness.Get(payload, "params", "id"), `"`))
}

func TestAKilledContainerComesBackWithItsAktors(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	m := n.Connect().Listen("service/container/+/:event/+")
	n.Call(service, "environ_set", `{"container.instances": 1, "maxRestarts": 0}`)
	harness.Equal(t, nextOfContainer(m), "1 container_started")
	n.Call(service, "aktor_start", spec("a", javaScript))
	harness.Equal(t, nextOfContainer(m), "1 aktor_started a")
	total(n.Client, "a", 1)

	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		before := awaitOnline(t, n.Client, "a", 0)
		harness.Check(t, syscall.Kill(before.PID, signal))
		harness.Equal(t, total(n.Client, "a", 1), fmt.Sprint(i+2))
		for _, want := range []string{"1 aktor_stopped a", "1 container_stopped", "1 container_started", "1 aktor_started a"} {
			harness.Equal(t, nextOfContainer(m), want)
		}
		after := awaitState(t, n.Client, "a", "is in a new process", func(s state) bool { return s.PID != 0 && s.PID != before.PID })
		harness.Equal(t, after.Container+fmt.Sprint(after.Restarts), before.Container+"0")
	}
	n.Call("a", "crash", "")
	harness.Equal(t, nextOfContainer(m), "1 aktor_faulty a")
}

func TestContainersAreResizedLive(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	harness.Equal(t, n.Call(service, "environ_get", "").Get("containers"), "[]")
	ids := []string{"a", "b", "c"}
	pids := func() map[int]bool {
		found := make(map[int]bool)
		for _, id := range ids {
			found[stateOf(n.Client, id).PID] = true
		}
		return found
	}
	n.Call(service, "environ_set", `{"container": {"instances": 3}}`)
	for _, id := range ids {
		n.Call(service, "aktor_start", spec(id, javaScript))
		total(n.Client, id, 1)
	}
	before := pids()
	harness.Equal(t, len(before), 3)

	n.Call(service, "environ_set", `{"container": {"instances": 1}}`)
	harness.Eventually(t, "one container has them all", func() bool {
		living := 0
		for pid := range before {
			if alive(pid) {
				living++
			}
		}
		return living == 1 && len(pids()) == 1
	})
	for _, id := range ids {
		harness.Equal(t, total(n.Client, id, 1)+fmt.Sprint(stateOf(n.Client, id).Restarts), "20")
	}
	n.Call(service, "environ_set", `{"container": {"instances": null}}`)
	harness.Eventually(t, "there are two again", func() bool { return n.Call(service, "environ_get", "").Get("containers", "1") != "" })
}

func TestARequestThatCrashesItsContainerIsRunOnce(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	n.Call(service, "aktor_start", code("a", `aktor.onRequest("go", () => new ArrayBuffer(2 ** 46))`))
	n.Fails("a", "go", "", cluster.StatusFailure, "crashed its container")
	awaitOnline(t, n.Client, "a", 1)
}

func TestARequestThatTimesOutStillTakesEffectOnce(t *testing.T) {
	t.Parallel()
	n := startNode(t, "limits: {timeout: 1s}")
	n.Call(service, "aktor_start", code("a", `let open; const gate = new Promise((resolve) => { open = resolve });
		aktor.onRequest("open", () => open());
		aktor.onRequest("add", async () => { await gate; aktor.storage.set("n", (aktor.storage.get("n") ?? 0) + 1); return aktor.storage.get("n") })`))
	for range 2 {
		harness.Equal(t, n.Try("a", "add", "", "Idempotency-Key", "k").Status, cluster.StatusTimeout)
	}
	n.Call("a", "open", "")
	harness.Equal(t, n.Call("a", "add", "", "Idempotency-Key", "k").Get("value")+n.Call("a", "add", "").Get("value"), "12")
}

func TestEventsWaitForASubscriptionThatIsRenewedLate(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	n.Call(service, "aktor_start", code("a", `aktor.onRequest("get", ({key}) => ({value: aktor.storage.get(key)}));
		aktor.onRequest("listen", () => void aktor.onEvent("ring", ({n}) => aktor.storage.set("heard", [...aktor.storage.get("heard") ?? [], n])))`, `"config": {"kept": 1}`))
	n.Call("a", "listen", "")
	n.Call(service, "aktor_start", `{"id": "a", "replace": true}`)
	emit(t, n.Client, "ring", `{"n": 1}`)
	emit(t, n.Client, "ring", `{"n": 2}`)
	n.Call("a", "listen", "")
	harness.Equal(t, stored(n.Client, "a", "heard"), "[1,2]")

	// New code alone keeps the options.
	n.Call(service, "aktor_start", `{"id": "a", "replace": true, "code": "aktor.onRequest('config', () => aktor.config)"}`)
	harness.Equal(t, n.Call("a", "config", "").Get("kept"), "1")
	n.Call(service, "aktor_start", code("once", "aktor.stop()"))
}

func TestTheJavaScriptAPI(t *testing.T) {
	t.Parallel()
	n := startNode(t, "limits: {timeout: 2s}")
	n.Connect().Publish("bytes/kept", 1, true, []byte{0xff, 1}).Wait()
	n.Call(service, "aktor_start", code("a", `
		const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
		let bytes, release;
		const unsubscribe = aktor.subscribe("bytes/+", (payload) => { bytes = [...payload]; unsubscribe(); });
		for (const [name, handler] of Object.entries({
			async order() {
				const seen = [];
				clearTimeout(setTimeout(() => seen.push("cleared"), 1));
				queueMicrotask(() => seen.push("micro"));
				await new Promise((done) => { const id = setInterval((x) => seen.push(x) > 2 && done(clearInterval(id)), 1, "tick"); });
				await sleep(5);
				return seen;
			},
			wait: () => new Promise((resolve) => { release = resolve; }),
			release: () => ({ had: !!release, _: release?.(7) }),
			never: () => new Promise(() => {}),
			bytes: () => ({ bytes }),
			self: () => aktor.request(aktor.id, "forged"),
			forged: () => ({ status: "status.failure", kept: true }),
			async reject() { await sleep(1); throw Object.assign(new Error("too hot"), { status: "status.failure.invalid" }); },
			recurse: function again() { again(); },
			circular() { const o = {}; o.o = o; return o; },
			nan: () => aktor.storage.set("k", 1 + undefined),
			print: () => console.warn("%s of %d", "one", 2, { a: [1] }, null),
			leak() { Promise.reject(new Error("nobody listens")); },
		})) aktor.onRequest(name, handler);`))

	harness.Equal(t, n.Call("a", "order", "").Get("value"), `["micro","tick","tick"]`)
	harness.Equal(t, n.Call("a", "self", "").Get("kept"), "true")
	harness.Eventually(t, "it has the retained message", func() bool { return n.Call("a", "bytes", "").Get("bytes") == "[255,1]" })
	waited := make(chan harness.Reply)
	go func() { waited <- n.Try("a", "wait", "") }()
	harness.Eventually(t, "a request is handled while another waits", func() bool { return n.Call("a", "release", "").Get("had") == "true" })
	harness.Equal(t, harness.Receive(t, waited).Get("value"), "7")

	n.Fails("a", "reject", "", cluster.StatusInvalid, "too hot")
	n.Fails("a", "recurse", "", cluster.StatusFailure, "nested more than")
	n.Fails("a", "circular", "", cluster.StatusFailure, "circular")
	n.Fails("a", "nan", "", cluster.StatusInvalid, "NaN cannot be stored")
	n.Fails("a", "never", "", cluster.StatusTimeout, "in time")
	n.Call("a", "print", "")
	line := n.Call(service, "aktor_logs", `{"id": "a", "lines": 1}`)
	harness.Equal(t, line.Get("lines", "0", "level")+line.Get("lines", "0", "text"), `"warn""one of 2 {\"a\":[1]} null"`)
	harness.Equal(t, stateOf(n.Client, "a").Restarts, 0)

	n.Fails("a", "leak", "", cluster.StatusFailure, "nothing handles that: Error: nobody listens")
	awaitOnline(t, n.Client, "a", 1)
}

func TestWhatAHandlerSendsAtAStretchIsBounded(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	n.Call(service, "aktor_start", code("a", `aktor.onRequest("flood", () => { for (;;) aktor.publish("t", "x".repeat(1e6), {qos: 0}) })`, `"handlerTimeout": "1m"`))
	n.Fails("a", "flood", "", cluster.StatusTooLarge, "at a stretch")
	harness.Equal(t, stateOf(n.Client, "a").Restarts, 0)
}

func TestAHandlerThatIsCutShortChangesNothing(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	m := n.Connect().Listen("$events/+")
	n.Call(service, "aktor_start", code("a", `
		aktor.onRequest("get", ({key}) => ({value: aktor.storage.get(key) ?? null}));
		aktor.onRequest("do", ({name, hang}) => { aktor.storage.set(name, 1); aktor.emit(name); while (hang); });`, `"handlerTimeout": 500`))
	n.Fails("a", "do", `{"name": "half", "hang": true}`, cluster.StatusFailure, "ran for more than")
	n.Call("a", "do", `{"name": "whole"}`)
	harness.Equal(t, stored(n.Client, "a", "half")+stored(n.Client, "a", "whole"), "null1")
	for topic, _ := m.Next(); topic != "$events/whole"; topic, _ = m.Next() {
		harness.Equal(t, topic == "$events/half", false)
	}
}

func TestALoopThroughAnAktorAndARuleIsCut(t *testing.T) {
	t.Parallel()
	n := startNode(t, "limits: {loop_rounds: 3}")
	n.Call(service, "aktor_start", code("echo", `aktor.onEvent("ping", () => aktor.publish("pong", {again: true}))`))
	n.Call("location/l", "subscribe", `{"topics": ["pong"]}`)
	n.Call("location/l", "rule_add", `{"rule": {"when": {"pattern": {"again": true}}, "action": {"type": "emit", "parameters": {"type": "ping"}}}}`)
	emit(t, n.Client, "ping", "{}")
	harness.Eventually(t, "the loop is cut", func() bool { return strings.Contains(n.Log.String(), "a loop of rules was cut") })
}
