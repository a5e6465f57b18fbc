package environ_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// load adds to the totals of some probes, and rings them, until it is stopped.
type load struct {
	added, failed map[string]*atomic.Int64 // by aktor
	rung          atomic.Int64
	stop          func()
}

func startLoad(t *testing.T, n *harness.Node, ids []string) *load {
	l := &load{added: make(map[string]*atomic.Int64), failed: make(map[string]*atomic.Int64)}
	var stopped atomic.Bool
	var work sync.WaitGroup
	repeat := func(do func()) {
		work.Go(func() {
			for !stopped.Load() {
				do()
			}
		})
	}
	for _, id := range ids {
		added, failed := new(atomic.Int64), new(atomic.Int64)
		l.added[id], l.failed[id] = added, failed
		for range 2 {
			repeat(func() {
				switch r := n.Try(id, "add", `{"n": 1}`); {
				case r.OK():
					added.Add(1)
				case r.Status == cluster.StatusUnavailable && strings.Contains(r.Error, "ended while it had this call"):
					failed.Add(1)
				default:
					t.Error(id, r)
				}
			})
		}
	}
	repeat(func() {
		if r := n.Do("POST", "/v1/system/:event/ring", fmt.Sprintf(`{"n": %d}`, l.rung.Add(1))); !r.OK() {
			t.Error(r)
		}
		n.Try(ids[0], "who", "") // which keeps the events to the pace of an aktor
	})
	l.stop = func() {
		stopped.Store(true)
		work.Wait()
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	for id, added := range l.added {
		goal := added.Load() + 10
		harness.Eventually(t, id+" answers", func() bool { return added.Load() >= goal })
	}
}

// rings returns the numbers that a probe has heard, without the repeats if those are allowed.
func rings(n *harness.Node, id string, repeats bool) string {
	heard := strings.Split(strings.Trim(stored(n.Client, id, "heard"), "[]"), ",")
	if repeats {
		heard = slices.Compact(heard)
	}
	return strings.Join(heard, ",")
}

func TestEachKindOfActorIsRestartedUnderLoad(t *testing.T) {
	t.Parallel()
	ids := []string{"script", "neighbour", "elsewhere", "plugin", "process"}
	for name, c := range map[string]struct {
		kind, address string
		// restarted are the aktors whose code is started again.
		restarted []string
	}{
		"environ":    {supervise.SupervisorKind, supervise.Environ, nil},
		"container":  {"container", "", []string{"script", "neighbour"}},
		"javascript": {"aktor", "script", []string{"script"}},
		"plugin":     {"aktor", "plugin", []string{"plugin"}},
		"process":    {"aktor", "process", []string{"process"}},
	} {
		t.Run(name, func(t *testing.T) {
			const crashes = 3
			n := startNode(t, "environ: {defaults: {maxRestarts: 0}}")
			for _, a := range [][2]string{{"script", javaScript}, {"elsewhere", javaScript}, {"neighbour", javaScript}, {"plugin", plugin}, {"process", executable}} {
				n.Call(service, "aktor_start", spec(a[0], a[1]))
			}
			checkTree(t, n, ids)
			address := cmp.Or(c.address, "service/container/"+stateOf(n.Client, "script").Container)
			victim := n.Tree().Find(c.kind, address)

			l := startLoad(t, n, ids)
			for crash := 1; crash <= crashes; crash++ {
				l.awaitProgress(t)
				victim.Crash(errors.New("on purpose"))
				harness.Eventually(t, "it has crashed", func() bool { return n.Tree().FaultsByActor()[c.kind][address].Restarts == crash })
				for _, id := range c.restarted {
					awaitLogged(t, n, id, "online on", 1+crash)
				}
			}
			l.awaitProgress(t)
			l.stop()

			var want []string
			for i := range l.rung.Load() {
				want = append(want, fmt.Sprintf(`"system %d"`, i+1))
			}
			for _, id := range ids {
				starts := 1
				if slices.Contains(c.restarted, id) {
					starts += crashes
				}
				harness.Equal(t, fmt.Sprint(id, logged(n, id, "online on"), awaitOnline(t, n.Client, id, 0).LastError), fmt.Sprint(id, starts))

				// A process commits as it goes, so what it had when it was killed may have taken effect.
				killed := id == "process" && starts > 1
				got, _ := strconv.ParseInt(total(n.Client, id, 0), 10, 64)
				if added, failed := l.added[id].Load(), l.failed[id].Load(); got < added || got > added+failed || failed > 0 && !killed {
					t.Errorf("%s has %d after %d additions and %d failures", id, got, added, failed)
				}
				harness.Eventually(t, id+" has heard each event", func() bool { return rings(n, id, killed) == strings.Join(want, ",") })
			}

			// The tree is as it was, and still takes orders.
			harness.Equal(t, n.Tree().Find(c.kind, address), victim)
			checkTree(t, n, ids)
			n.Call(service, "aktor_stop", only("script"))
			n.Call(service, "aktor_start", only("script"))
		})
	}
}

// checkTree checks the supervisor of each actor.
func checkTree(t *testing.T, n *harness.Node, ids []string) {
	t.Helper()
	top := n.Tree().Find(supervise.SupervisorKind, supervise.Environ)
	harness.Equal(t, top.Supervisor(), n.Tree().Root())
	for _, id := range ids {
		supervisor := top
		if container := awaitOnline(t, n.Client, id, 0).Container; container != "" {
			supervisor = n.Tree().Find("container", "service/container/"+container)
			harness.Equal(t, supervisor.Supervisor(), top)
		}
		harness.Equal(t, n.Tree().Find("aktor", id).Supervisor(), supervisor)
	}
}

func TestAnAktorThatChangesItsLanguageChangesItsSupervisor(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	n.Call(service, "aktor_start", spec("a", javaScript))
	l := startLoad(t, n, []string{"a"})
	for _, script := range []string{plugin, javaScript, executable, javaScript} {
		l.awaitProgress(t)
		n.Call(service, "aktor_start", spec("a", script, `"replace": true`))
		checkTree(t, n, []string{"a"})
		harness.Equal(t, stateOf(n.Client, "a").Container != "", script == javaScript)
	}
	l.stop()
	harness.Equal(t, total(n.Client, "a", 0)+fmt.Sprint(l.failed["a"].Load()), fmt.Sprint(l.added["a"].Load(), "0"))
}
