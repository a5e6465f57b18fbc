package behaviour

import (
	"cmp"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
)

// alert is the params of that event.
type alert struct {
	Alert     cause  `json:"alert"`
	EventType string `json:"eventType"`
	Node      string `json:"node"`
	Message   string `json:"message"`
}

// maxAlerts bounds those that wait for a slow subscriber. Further ones are only logged.
const maxAlerts = 10_000

// raise stores an alert in the turn's batch, so that an auctioneer that dies after
// the commit leaves it to its successor.
func (a *auctioneer) raise(t *cluster.Turn, of note, why cause, message string) {
	t.After(func() {
		a.Log.Warn("an event has no behaviour", zap.String("alert", string(why)), zap.String("type", of.EventType), zap.String("reason", message))
	})
	if a.alerts.Total() >= maxAlerts {
		a.node.Drop()
		return
	}
	params := alert{why, of.EventType, cmp.Or(of.Node, a.node.Name()), message}
	m, _ := cluster.NewEvent(call.Header(Address, of.Correlator), "alert", encode(params)) // its type is a good one
	a.alerts.Push(&t.Batch, Address, encode(storedEvent{Message: m, Header: m.Header}))
}
