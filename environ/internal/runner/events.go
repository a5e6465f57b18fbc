package runner

import (
	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Status is the params of a status event.
type Status struct {
	Status string `json:"status"`
	Node   string `json:"node"`
}

// faulty is the params of aktor_faulty.
type faulty struct {
	ID    string `json:"id"`
	Error string `json:"error"`
	Node  string `json:"node"`
}

// Emit sends an event of the runtime's own. It does not block.
func Emit[P any](node *cluster.Node, from, eventType string, params P) {
	header, _ := cluster.Stamp(from, "", "") // only a given id can be wrong
	// The reason for a fault may be any bytes.
	data, _ := json.Marshal(params, jsonopt.Lenient)
	if m, err := cluster.NewEvent(header, eventType, data); err == nil {
		node.Offer(m, func(error) {})
	}
}

func (a *actor) announce(status string) {
	Emit(a.Node, a.record.ID, guest.StatusEvent, Status{status, a.Node.Name()})
}
