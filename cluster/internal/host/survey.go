package host

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/internal/kit/supervise"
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

func faultsOf(f supervise.Faults) Faults { return Faults{f.Restarts, f.LastError, f.LastErrorAt} }

// Survey calls visit with each actor that is in memory or has lately failed, and
// that its kind admits the caller to. It returns the faults of every kind.
func (h *Host) Survey(caller *envelope.Caller, visit func(Standing)) map[string]Faults {
	byActor := h.tree.FaultsByActor()
	show := func(kind *Kind, name string, s Standing) {
		s.Kind, s.Faults = kind.Address, faultsOf(byActor[kind.Address][s.Address])
		if kind.Admit == nil || kind.Admit(caller, name) == nil {
			visit(s)
		}
		delete(byActor[kind.Address], s.Address)
	}
	h.eachPartition(func(p *partition) {
		p.mu.Lock()
		active := slices.Collect(maps.Values(p.actors))
		p.mu.Unlock()
		for _, a := range active {
			s := Standing{Address: a.address, State: "idle", Waiting: int(a.holds.Load() + a.mailbox.backlog.Load())}
			if s.Waiting > 0 {
				s.State = "busy"
			}
			show(a.kind, a.name, s)
		}
	})
	all, byKind := h.tree.FaultsByKind(), make(map[string]Faults)
	for _, kind := range h.kinds {
		byKind[kind.Address] = faultsOf(all[kind.Address])
		for address := range byActor[kind.Address] {
			name, _ := kind.nameOf(address)
			show(kind, name, Standing{Address: address, State: "asleep"})
		}
	}
	return byKind
}
