package cluster_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// counter is an actor with one number, which it keeps in memory and in the store.
type counter struct {
	key   cluster.Key
	total int
	rig   *rig
}

type amount struct {
	N int `json:"n"`
}

func (c *counter) IdleFor() time.Duration { return c.rig.idleFor }

func (c *counter) add(t *cluster.Turn, p amount) (*amount, error) {
	if c.total += p.N; p.N != 0 {
		t.Batch.Put(c.key, strconv.AppendInt(nil, int64(c.total), 10))
	}
	return &amount{c.total}, nil
}

func (c *counter) Wake(t *cluster.Turn) error {
	if c.key.Owner == "broken" {
		panic("on purpose")
	}
	t.After(func() { c.rig.woken <- c.key.Owner })
	return nil
}

// rig is a node with counters.
type rig struct {
	*cluster.Node
	t       *testing.T
	config  cluster.Config
	idleFor time.Duration
	opened  atomic.Int64
	woken   chan string
	gate    chan struct{}
}

func newRig(t *testing.T, limits cluster.Limits, idleFor time.Duration) *rig {
	t.Helper()
	r := &rig{t: t, config: cluster.Config{Dir: t.TempDir(), Limits: limits}, idleFor: idleFor, woken: make(chan string, 16), gate: make(chan struct{})}
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) stop() { r.check(r.Close(context.WithoutCancel(r.t.Context()))) }

func (r *rig) start() {
	node, err := cluster.Open(r.config)
	r.check(err)
	r.Node = node
	r.check(r.Register(cluster.Kind{
		Address: "counter/",
		Open: func(name string) (cluster.Actor, error) {
			r.opened.Add(1)
			c := &counter{key: cluster.Key{Table: "counter", Owner: name}, rig: r}
			data, err := node.Get(c.key)
			c.total, _ = strconv.Atoi(string(data))
			return c, err
		},
		Operations: []cluster.Operation{
			cluster.Op("add", (*counter).add, cluster.Device),
			cluster.Op("crash", func(c *counter, t *cluster.Turn, p amount) (*amount, error) {
				_, _ = c.add(t, p)
				panic("on purpose")
			}),
			cluster.Op("overflow", func(c *counter, t *cluster.Turn, p amount) (*amount, error) {
				t.Batch.Put(cluster.Key{Table: "huge"}, make([]byte, 49<<20))
				return c.add(t, p)
			}),
			cluster.Op("block", func(c *counter, t *cluster.Turn, p amount) (*amount, error) {
				<-r.gate
				return c.add(t, p)
			}),
			cluster.Op("remind", func(_ *counter, t *cluster.Turn, p amount) (*amount, error) {
				t.Alarm(time.Now().Add(time.Duration(p.N) * time.Millisecond))
				return nil, nil
			}),
		},
	}))
	r.check(r.Start())
	r.until("the node is ready", func() bool { return r.Ready() == nil })
}

func (r *rig) until(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatal("gave up waiting until ", what)
		}
	}
}

// send asks "NAME OPERATION" as a caller, and returns the response to come.
func (r *rig) send(caller, id, what string, n int) <-chan string {
	name, operation, _ := strings.Cut(what, " ")
	header, err := cluster.Stamp(caller, id, "")
	r.check(err)
	answer := make(chan string, 1)
	r.Request(&cluster.Request{
		Header: header, Caller: cluster.Caller{ID: caller, Role: cluster.System},
		Address: "counter/" + name, Name: operation, Params: fmt.Appendf(nil, `{"n": %d}`, n),
	}, func(response cluster.Response) { answer <- string(response.JSON) })
	return answer
}

func (r *rig) want(answer <-chan string, part string) {
	r.t.Helper()
	if got := <-answer; !strings.Contains(got, part) {
		r.t.Errorf("got %s; want %s", got, part)
	}
}

func TestACrashedActorIsRestartedFromTheStore(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Hour)
	before, crash, after := r.send("me", "", "a add", 1), r.send("me", "", "a crash", 10), r.send("me", "", "a add", 100)
	r.want(before, `"n":1}`)
	r.want(crash, "crashed on this call")
	r.want(after, `"n":101}`)
	if restarts := r.Counts().Restarts; restarts != 1 {
		t.Errorf("%d restarts", restarts)
	}
}

func TestAWriteThatIsRefusedLeavesNoTraceInMemory(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Hour)
	before, refused, after := r.send("me", "", "a add", 1), r.send("me", "x", "a overflow", 10), r.send("me", "", "a add", 0)
	r.want(before, `"n":1}`)
	r.want(refused, "too_large")
	r.want(after, `"n":1}`)
	r.want(r.send("me", "x", "a overflow", 10), "too_large")
}

func TestARepeatedRequestTakesEffectOnce(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Hour)
	first, overlapping := r.send("me", "x", "a add", 1), r.send("me", "x", "a add", 1)
	r.want(first, `"n":1}`)
	r.want(overlapping, `"n":1}`)
	r.want(r.send("me", "read", "a add", 0), `"n":1}`)
	r.want(r.send("you", "x", "a add", 1), `"n":2}`)
	r.stop()
	r.start()
	r.want(r.send("me", "x", "a add", 1), `"n":1}`)
	r.want(r.send("me", "read", "a add", 0), `"n":2}`)
}

func TestAnActorSleepsAndItsAlarmWakesIt(t *testing.T) {
	r := newRig(t, cluster.Limits{}, 0)
	r.want(r.send("me", "", "a add", 5), `"n":5}`)
	r.until("it sleeps", func() bool { return r.Counts().Active == 0 })
	r.want(r.send("me", "", "a add", 0), `"n":5}`)
	if opened := r.opened.Load(); opened != 2 {
		t.Errorf("it was opened %d times", opened)
	}

	r.want(r.send("me", "", "b remind", 800), "success")
	r.stop()
	r.start()
	r.want(r.woken, "b")
}

func TestAStalledActorFillsOnlyItsOwnMailbox(t *testing.T) {
	r := newRig(t, cluster.Limits{Mailbox: 2, Active: 2, Timeout: 300 * time.Millisecond}, time.Hour)
	stalled, behind := r.send("me", "", "a block", 1), r.send("me", "", "a add", 10)
	r.want(r.send("me", "", "a add", 100), "status.failure.busy")
	r.until("another actor answers", func() bool { return strings.Contains(<-r.send("me", "", "b add", 0), "success") })
	r.want(r.send("me", "", "c add", 1), "2 actors active")
	r.want(stalled, "status.failure.timeout")
	r.want(behind, "status.failure.timeout")
	if busy := r.Counts().Busy; busy != 2 {
		t.Errorf("%d calls were counted as busy", busy)
	}

	// What had begun takes effect, and what had only waited does not.
	close(r.gate)
	r.until("the mailbox has room", func() bool { return strings.Contains(<-r.send("me", "", "a add", 0), "success") })
	r.want(r.send("me", "", "a add", 0), `"n":1}`)
}

func TestAWakeThatKeepsCrashingItsActorIsSetAside(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Hour)
	r.want(r.send("me", "", "broken remind", 1), "success")
	tree := supervise.Of(r.Actors())
	r.until("the wake is set aside", func() bool { return tree.FaultsByKind()["counter/"].SetAside == 1 })
	r.want(r.send("me", "", "broken add", 1), `"n":1}`)
	if opened, restarts := r.opened.Load(), r.Counts().Restarts; opened != 4 || restarts != 3 {
		t.Errorf("it was opened %d times, and crashed %d times", opened, restarts)
	}
}
