package host

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// Signature describes an operation.
type Signature struct {
	// Address is that of its Kind.
	Address, Name string
	// Roles are all that may ask it, System first. A grant may still forbid it.
	Roles          []envelope.Role
	Params, Result reflect.Type
}

// Operations returns those of all kinds.
func (h *Host) Operations() (all []Signature) {
	for _, kind := range h.kinds {
		for _, o := range kind.Operations {
			all = append(all, Signature{kind.Address, o.name, append([]envelope.Role{envelope.System}, o.roles...), o.params, o.result})
		}
	}
	return all
}

// Faults are the crashes of an actor or of a kind. An actor that cannot be
// opened has an error, but no restart.
type Faults struct {
	Restarts    int       `json:"restarts"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
}

// Standing is how one actor is doing.
type Standing struct {
	Address string `json:"address"`
	// Kind is the Address of its kind.
	Kind string `json:"kind"`
	// State is "idle", "busy", or "asleep" for one that is not in memory.
	State string `json:"state"`
	// Waiting counts its calls that are not answered, and its work that is not finished.
	Waiting int `json:"waiting"`
	Faults
}

// faultBook outlasts the actors in it, which may sleep soon after a crash.
type faultBook struct {
	mu      sync.Mutex
	byKind  map[string]Faults
	byActor *simplelru.LRU[string, Faults]
}

func newFaultBook() *faultBook {
	const actors = 1000
	byActor, _ := simplelru.NewLRU[string, Faults](actors, nil) // fails only for no size
	return &faultBook{byKind: make(map[string]Faults), byActor: byActor}
}

func (b *faultBook) note(kind *Kind, address string, restarts int, text string) {
	const longest = 512
	text, now := strings.Clone(text[:min(len(text), longest)]), time.Now().UTC()
	b.mu.Lock()
	defer b.mu.Unlock()
	before, _ := b.byActor.Peek(address)
	b.byActor.Add(address, Faults{before.Restarts + restarts, text, now})
	b.byKind[kind.Address] = Faults{b.byKind[kind.Address].Restarts + restarts, text, now}
}

func (b *faultBook) read() (byKind, byActor map[string]Faults) {
	b.mu.Lock()
	defer b.mu.Unlock()
	byActor = make(map[string]Faults, b.byActor.Len())
	for _, address := range b.byActor.Keys() {
		byActor[address], _ = b.byActor.Peek(address)
	}
	return maps.Clone(b.byKind), byActor
}

// Survey calls visit with each actor that is in memory or has lately failed, and
// that its kind admits the caller to. It returns the faults of every kind.
func (h *Host) Survey(caller *envelope.Caller, visit func(Standing)) map[string]Faults {
	byKind, byActor := h.faults.read()
	show := func(kind *Kind, name string, s Standing) {
		if s.Kind, s.Faults = kind.Address, byActor[s.Address]; kind.Admit == nil || kind.Admit(caller, name) == nil {
			visit(s)
		}
		delete(byActor, s.Address)
	}
	h.eachPartition(func(p *partition) {
		p.mu.Lock()
		active := slices.Collect(maps.Values(p.actors))
		p.mu.Unlock()
		for _, a := range active {
			s := Standing{Address: a.address, State: "idle", Waiting: int(a.holds.Load())}
			if s.Waiting > 0 {
				s.State = "busy"
			}
			show(a.kind, a.name, s)
		}
	})
	for address := range byActor {
		kind, name := h.resolve(address)
		show(kind, name, Standing{Address: address, State: "asleep"})
	}
	for _, kind := range h.kinds {
		if _, failed := byKind[kind.Address]; !failed {
			byKind[kind.Address] = Faults{}
		}
	}
	return byKind
}
