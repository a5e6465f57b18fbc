package supervise

import (
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"
)

// Faults are the crashes of an actor or of a kind.
type Faults struct {
	Restarts int
	// SetAside counts the messages and timers that were given up on.
	SetAside    int
	LastError   string
	LastErrorAt time.Time
}

// faultBook outlasts the actors in it, which may stop soon after a crash.
type faultBook struct {
	restarts, setAside *prometheus.CounterVec

	mu      sync.Mutex
	byKind  map[string]Faults
	byActor *simplelru.LRU[name, Faults]
}

func newFaultBook(metrics prometheus.Registerer) *faultBook {
	const actors = 1000
	byActor, _ := simplelru.NewLRU[name, Faults](actors, nil) // fails only for no size
	counter := func(name, help string) *prometheus.CounterVec {
		return promauto.With(metrics).NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"kind"})
	}
	return &faultBook{
		restarts: counter("troupe_actor_restarts_total", "Crashes of actors."),
		setAside: counter("troupe_actor_set_aside_total", "Messages and timers that were given up on, because they kept crashing their actor."),
		byKind:   make(map[string]Faults), byActor: byActor,
	}
}

// Declare has a kind listed, in the metrics too, before any of its actors has crashed.
func (t *Tree) Declare(kind string) {
	b := t.faults
	b.restarts.WithLabelValues(kind)
	b.setAside.WithLabelValues(kind)
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, known := b.byKind[kind]; !known {
		b.byKind[kind] = Faults{}
	}
}

// Note adds to the faults of an actor. A crash in the tree needs no call of it.
func (t *Tree) Note(kind, address string, more Faults) {
	const longest = 512
	text := strings.Clone(more.LastError[:min(len(more.LastError), longest)])
	add := func(f Faults) Faults {
		return Faults{f.Restarts + more.Restarts, f.SetAside + more.SetAside, text, time.Now().UTC()}
	}
	b := t.faults
	b.restarts.WithLabelValues(kind).Add(float64(more.Restarts))
	b.setAside.WithLabelValues(kind).Add(float64(more.SetAside))
	b.mu.Lock()
	defer b.mu.Unlock()
	before, _ := b.byActor.Peek(name{kind, address})
	b.byActor.Add(name{kind, address}, add(before))
	b.byKind[kind] = add(b.byKind[kind])
}

func (t *Tree) report(kind, address string, c *crash) {
	t.Note(kind, address, Faults{Restarts: 1, LastError: c.reason})
	t.log.Error("an actor crashed", zap.String("address", address), zap.String("reason", c.reason), zap.ByteString("stack", c.stack))
}

func (t *Tree) reportSetAside(kind, address string, c *crash) {
	t.Note(kind, address, Faults{SetAside: 1, LastError: c.reason})
	t.log.Error("what keeps crashing an actor has been set aside", zap.String("address", address), zap.String("cause", c.Cause), zap.String("reason", c.reason))
}

// FaultsByKind returns those of all actors since the node started.
func (t *Tree) FaultsByKind() map[string]Faults {
	t.faults.mu.Lock()
	defer t.faults.mu.Unlock()
	return maps.Clone(t.faults.byKind)
}

// FaultsByActor returns those of the last 1,000 actors that had any, by kind and address.
func (t *Tree) FaultsByActor() map[string]map[string]Faults {
	b := t.faults
	b.mu.Lock()
	defer b.mu.Unlock()
	all := make(map[string]map[string]Faults)
	for _, n := range b.byActor.Keys() {
		if all[n.kind] == nil {
			all[n.kind] = make(map[string]Faults)
		}
		all[n.kind][n.address], _ = b.byActor.Peek(n)
	}
	return all
}
