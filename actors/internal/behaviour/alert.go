package behaviour

import (
	"cmp"
	"context"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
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
	m, _ := cluster.NewEvent(errand.Header(Address, of.Correlator), "alert", encode(params)) // its type is a good one
	t.Batch.Append(alertTable, Address, encode(heldEvent{Message: m, Header: m.Header}))
}

// startAlerts emits the oldest that are stored.
func (a *auctioneer) startAlerts(t *cluster.Turn) {
	if a.alerts.Total() == 0 {
		return
	}
	a.work(t, chore{table: alertTable}, func(ctx context.Context) func(*cluster.Turn) {
		alerts, err := readEvents(a.node, keyOf(alertTable, ""), eventsAtOnce)
		done, failure := a.publishStored(ctx, alerts, false)
		a.holdOff(ctx, "alert", cmp.Or(err, failure))
		return func(t *cluster.Turn) { strike(t, done) }
	})
}
