//go:build linux

package environ_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// startSmall returns a node with one small container, where a fault is an aktor's last.
func startSmall(t *testing.T) *harness.Node {
	t.Helper()
	return startNode(t, "environ: {defaults: {maxRestarts: 0, healthyAfter: 1, container: {instances: 1, memory: 48MiB}}}")
}

// What a neighbour may be doing.
const (
	// busy makes more garbage than any other holds.
	busy           = `setInterval(() => "y".repeat(1e6), 5)`
	endlessBuiltIn = `[].includes.call({length: 2 ** 50}, 1)`
	// computing can be ended, but not held still, and stuck neither.
	computing = `setTimeout(() => { console.log("begun"); for (;;); })`
	stuck     = `setTimeout(() => { console.log("begun"); ` + endlessBuiltIn + ` })`
)

// startNeighbour starts an aktor that counts its runs.
func startNeighbour(n *harness.Node, id, source string) {
	n.Call(service, "aktor_start", code(id, `const runs = (aktor.storage.get("runs") ?? 0) + 1;
		aktor.storage.set("runs", runs); aktor.onRequest("runs", () => runs);`+source, `"handlerTimeout": "5m"`))
}

func runs(n *harness.Node, id string) string { return n.Call(id, "runs", "").Get("value") }

func uncharged(t *testing.T, n *harness.Node, id string) {
	t.Helper()
	s := awaitState(t, n.Client, id, "is online or faulty", func(s state) bool { return s.Status != "status.offline" })
	harness.Equal(t, s.LastError, "")
}

func TestOnlyTheGuiltyAktorIsCharged(t *testing.T) {
	t.Parallel()
	const limit, overrun = "past the memory limit of 48 MiB", "ran for more than"
	for name, c := range map[string]struct{ handler, cause, more string }{
		"a burst":             {`const all = []; for (;;) all.push("x".repeat(1e5) + all.length)`, limit, `"handlerTimeout": "1m"`},
		"a slow leak":         {`setInterval(() => kept.push(new ArrayBuffer(2e6)), 5)`, limit, `"handlerTimeout": "1m"`},
		"one huge value":      {`kept.push(new Uint8Array(3e8).fill(1)); for (;;);`, limit, `"handlerTimeout": "1m"`},
		"inside a built-in":   {`[].fill.call({length: 2 ** 50}, 1)`, limit, `"handlerTimeout": "1m"`},
		"out of sight":        {`setInterval(() => kept.push(isNaN.bind(null, new ArrayBuffer(2e6))), 5)`, limit, `"handlerTimeout": "1m"`},
		"in a WeakMap":        {`const map = new WeakMap(); setInterval(() => { kept.push({}); map.set(kept.at(-1), new ArrayBuffer(2e6)).set({}, 1) }, 5)`, limit, `"handlerTimeout": "1m"`},
		"an endless built-in": {endlessBuiltIn, overrun, `"handlerTimeout": 300`},
		"beyond any memory":   {`new ArrayBuffer(2 ** 46)`, "it crashed its container: fatal error", `"handlerTimeout": "1m"`},
	} {
		t.Run(name, func(t *testing.T) {
			n := startSmall(t)
			startNeighbour(n, "busy", busy)
			n.Call(service, "aktor_start", code("guilty", `const kept = []; aktor.onRequest("go", () => {`+c.handler+`})`, c.more))
			n.Try("guilty", "go", "")
			faulty := awaitState(t, n.Client, "guilty", "is faulty", func(s state) bool { return s.Faulty })
			contains(t, faulty.LastError, c.cause)
			uncharged(t, n, "busy")
		})
	}
}

func TestNeitherGarbageNorAPayloadIsAFault(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	n.Call(service, "aktor_start", spec("a", javaScript))
	bomb := `{"n": [` + strings.Repeat("[],", 1e6) + "[]]}"
	n.Fails("a", "add", bomb, cluster.StatusTooLarge, "an eighth of container.memory")
	emit(t, n.Client, "ring", bomb)
	n.Call("a", "set", `{"key": "text", "value": "`+strings.Repeat(`[\",`, 1e5)+`"}`)
	contains(t, n.Call(service, "aktor_logs", only("a")).Body, "dropping a message of $events/ring")

	n.Call(service, "aktor_start", code("litterer", `aktor.onRequest("go", () => new ArrayBuffer(2e8).byteLength)`, `"maxRestarts": 9`))
	for range 3 {
		n.Try("litterer", "go", "") // which is at fault only if it is caught holding that
		total(n.Client, "a", 1)
	}
	harness.Equal(t, stateOf(n.Client, "a").LastError, "")
}

func TestNobodyIsChargedForWhatANeighbourLetsGo(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]string{
		"between handlers": `setInterval(flip, 2)`,
		"between writes":   `setTimeout(() => { for (;;) aktor.storage.set("k", flip()) })`,
		"while computing":  `setTimeout(() => { for (let next = 0; ; ) if (Date.now() > next) next = flip() + 10 })`,
	} {
		t.Run(name, func(t *testing.T) {
			n := startSmall(t)
			startNeighbour(n, "busy", busy)
			n.Call(service, "aktor_start", code("fickle", `let kept;
				function flip() { kept = Math.random() < 0.7 ? kept ?? new ArrayBuffer(1e8) : null; return Date.now() };`+source, `"maxRestarts": 99, "handlerTimeout": "5m"`))
			harness.Eventually(t, "it has been caught often, or the other once", func() bool {
				return logged(n, "fickle", "fault: it held") >= 3 || stateOf(n.Client, "busy").Faulty
			})
			uncharged(t, n, "busy")
		})
	}
}

func TestANeighbourThatCannotBeHeldStillIsNotCharged(t *testing.T) {
	t.Parallel()
	const burst, leak = `for (;;) kept.push(new ArrayBuffer(1e5))`, `setInterval(() => kept.push(new ArrayBuffer(2e6)), 5)`
	for name, c := range map[string]struct{ neighbour, handler, outcome string }{
		"computing beside a leak":  {computing, leak, "fault: it held"},
		"computing beside a burst": {computing, burst, "fault: it held"},
		"stuck beside a leak":      {stuck, leak, "its container died"},
	} {
		t.Run(name, func(t *testing.T) {
			n := startSmall(t)
			n.Call(service, "aktor_start", code("guilty", `const kept = []; aktor.onEvent("go", () => {`+c.handler+`})`, `"handlerTimeout": "1m"`))
			startNeighbour(n, "slow", c.neighbour)
			awaitLogged(t, n, "slow", "begun", 1)
			emit(t, n.Client, "go", "{}")
			awaitLogged(t, n, "guilty", c.outcome, 1)
			awaitLogged(t, n, "slow", "begun", 2)
			uncharged(t, n, "slow")
		})
	}
}

func TestARestartThatAPauseHasHeldUpMayBeLate(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	n.Call(service, "aktor_start", code("late", `while (aktor.storage.get("ran")); aktor.storage.set("ran", true);
		aktor.onEvent("go", () => { throw 1 })`, `"maxRestarts": 1, "handlerTimeout": "5m"`))
	n.Call(service, "aktor_start", code("guilty", `let kept; setTimeout(() => { kept = new ArrayBuffer(6e7) }, 50)`, `"maxRestarts": 99, "timeout": "1m"`))
	n.Call(service, "environ_set", `{"timeout": "3s"}`)
	emit(t, n.Client, "go", "{}")
	awaitLogged(t, n, "late", "did not come online within 3s; its container was paused", 1)

	n.Call(service, "aktor_stop", only("guilty"))
	harness.Equal(t, awaitState(t, n.Client, "late", "is faulty", func(s state) bool { return s.Faulty }).LastError, "it did not come online within 3s")
}

func TestALeakIsFoundWithoutRestartingItsNeighbours(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	const crowd = 20
	for i := range crowd {
		startNeighbour(n, fmt.Sprint("busy", i), `const table = new ArrayBuffer(5e5); setInterval(() => new ArrayBuffer(1e6), 250)`)
	}
	startNeighbour(n, "large", `const table = new ArrayBuffer(1e7);`+busy)
	n.Call(service, "aktor_start", code("guilty", `const kept = new Map(); setInterval(() => kept.set(kept.size, {data: new ArrayBuffer(1e6)}), 5)`))
	contains(t, awaitState(t, n.Client, "guilty", "is faulty", func(s state) bool { return s.Faulty }).LastError, "past the memory limit")
	for i := range crowd {
		harness.Equal(t, runs(n, fmt.Sprint("busy", i)), "1")
	}
	harness.Equal(t, runs(n, "large"), "1")
}

func TestALargeAktorIsNotBlamedForAnothersGrowth(t *testing.T) {
	t.Parallel()
	for name, holding := range map[string]string{
		"in sight":     `const table = new ArrayBuffer(3e7)`,
		"out of sight": `const table = isNaN.bind(null, new ArrayBuffer(3e7))`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := startSmall(t)
			n.Call(service, "environ_set", `{"healthyAfter": "1m"}`)
			startNeighbour(n, "large", holding)
			n.Call(service, "aktor_start", code("leaky", `const kept = []; setInterval(() => kept.push(new ArrayBuffer(2e5)), 40)`))
			contains(t, awaitState(t, n.Client, "leaky", "is faulty", func(s state) bool { return s.Faulty }).LastError, "past the memory limit")

			// Nothing shows whether this one takes too much, or the other has leaked before.
			startNeighbour(n, "sudden", `let kept; setTimeout(() => { kept = new ArrayBuffer(25e6) }, 20)`)
			awaitLogged(t, n, "sudden", "its container was past the memory limit", 3)
			waiting := awaitState(t, n.Client, "sudden", "backs off", func(s state) bool { return strings.Contains(s.Reason, "past the memory limit") })
			harness.Equal(t, waiting.Status+waiting.LastError, "status.offline")
			harness.Equal(t, runs(n, "large"), "1")
		})
	}
}

func TestNobodyIsChargedForAContainerThatIsJustFull(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	ids := strings.Split("abcdefghij", "")
	for _, id := range ids {
		startNeighbour(n, id, `let kept; aktor.onRequest("fill", () => { kept = new ArrayBuffer(7e6) })`)
	}
	for _, id := range ids {
		n.Call(id, "fill", "")
	}
	var all string
	harness.Eventually(t, "some have been restarted", func() bool {
		all = ""
		for _, id := range ids {
			all += runs(n, id)
		}
		return strings.Contains(all, "2")
	})
	contains(t, all, "1")
	for _, id := range ids {
		uncharged(t, n, id)
	}
}

func TestNobodyIsChargedForCallsThatWait(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	startNeighbour(n, "large", `const table = new ArrayBuffer(15e6)`)
	startNeighbour(n, "slow", `aktor.onRequest("take", () => {}); if (runs === 1) `+computing)
	awaitLogged(t, n, "slow", "begun", 1)
	var callers sync.WaitGroup
	for range 60 {
		callers.Go(func() { n.Try("slow", "take", `{"text": "`+strings.Repeat("x", 1e6)+`"}`) })
	}
	callers.Wait()
	awaitLogged(t, n, "slow", "its container was past the memory limit", 1)
	uncharged(t, n, "slow")
	uncharged(t, n, "large")
}

func TestALongHandlersGarbageEndsNobody(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	startNeighbour(n, "large", `const table = new ArrayBuffer(4e7)`)
	startNeighbour(n, "litterer", `aktor.onRequest("go", () => { for (let i = 0; i < 3000; i++) new ArrayBuffer(1e6) })`)
	n.Call("litterer", "go", "")
	harness.Equal(t, runs(n, "large")+runs(n, "litterer"), "11")
}

func TestWhateverIsThrownEndsOnlyItsAktor(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	startNeighbour(n, "other", "")
	for thrown, cause := range map[string]string{
		`Object.create(null)`:         "cannot be shown",
		`{toString() { throw this }}`: "cannot be shown",
		`{toString() { for (;;); }}`:  "ran for more than",
	} {
		n.Call(service, "aktor_start", code("a", `setTimeout(() => { throw `+thrown+` })`, `"handlerTimeout": 300`))
		contains(t, awaitState(t, n.Client, "a", "is faulty", func(s state) bool { return s.Faulty }).LastError, cause)
	}
	harness.Equal(t, runs(n, "other"), "1")
}

func TestNoCallerMakesAFaultOfNesting(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	startNeighbour(n, "a", `aktor.onRequest("parse", ({text}) => JSON.parse(text, (_, value) => value === 1 ? 2 : value));
		function flatten() { const loop = []; loop.push(loop); loop.flat(Infinity) }
		aktor.onRequest("flatten", flatten); aktor.onEvent("go", flatten)`)
	harness.Equal(t, n.Call("a", "parse", `{"text": "[[1]]"}`).Get("value"), "[[2]]")
	n.Fails("a", "parse", `{"text": "`+strings.Repeat("[", 2e6)+`"}`, cluster.StatusFailure, "nested more than 10000 deep")
	n.Fails("a", "parse", `{"text": "[`+strings.Repeat("[],", 5e5)+`1]"}`, cluster.StatusFailure, "an eighth of container.memory")
	harness.Equal(t, runs(n, "a"), "1")

	n.Fails("a", "flatten", "", cluster.StatusFailure, "stack overflow")
	harness.Equal(t, runs(n, "a"), "2")
	uncharged(t, n, "a")
	emit(t, n.Client, "go", "{}")
	contains(t, awaitState(t, n.Client, "a", "is faulty", func(s state) bool { return s.Faulty }).LastError, "stack overflow")
}

func TestARequestThatBreaksTheRuntimeIsNoFault(t *testing.T) {
	t.Parallel()
	n := startSmall(t)
	startNeighbour(n, "a", `aktor.onRequest("now", (list) => Array.from(list, Object));
		aktor.onRequest("later", (list) => { aktor.onEvent("go", () => Array.from(list, Object)) })`)
	const holes = `{"length": 3}` // goja panics at a hole
	n.Fails("a", "now", holes, cluster.StatusFailure, "broke its runtime")
	harness.Equal(t, runs(n, "a"), "2")
	uncharged(t, n, "a")

	n.Call("a", "later", holes)
	emit(t, n.Client, "go", "{}")
	contains(t, awaitState(t, n.Client, "a", "is faulty", func(s state) bool { return s.Faulty }).LastError, "broke its runtime")
}
