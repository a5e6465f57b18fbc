package location

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// What follows is how a location gets out of trouble. The cluster calls these methods.

// MayOvertake names the operations by which an operator finds and mends what has made a
// location fall behind. They must not wait for a backlog that they are needed to end.
func (*location) MayOvertake(operation string) bool {
	return strings.HasPrefix(operation, "rule_") || slices.Contains([]string{"describe", "define", "subscribe", "clear", "delete"}, operation)
}

// SetAsideMessage makes a dead letter of a message that keeps crashing the location.
// Retrying that has the location ingest the payload.
func (l *location) SetAsideMessage(t *cluster.Turn, m *cluster.Message, why error) {
	event := jsontext.Value(m.Payload)
	if !event.IsValid(jsonopt.Lenient) {
		event, _ = jsontext.AppendQuote(nil, m.Payload) // broken UTF-8 is replaced
	}
	stamp, _ := cluster.Stamp("", "", "") // only a given id can be wrong
	mail := letter.Letter{
		ID: stamp.ID, Location: l.name, Correlator: m.Header.Correlator, Created: time.Now().UTC(),
		Refused: true, Error: fmt.Sprintf("a message on %s was set aside: %v", m.Topic, why),
		Action: engine.Action{
			Type: "request", Target: l.route.Actor, Name: "ingest", Body: fmt.Sprintf(`{"event":%s}`, event),
			Author: letter.Author(&cluster.Caller{Role: cluster.Device, Locations: cluster.Grant{l.name}}),
		},
	}
	l.pending.Push(&t.Batch, l.name, mail.Encode())
}

// SetAsideTimer passes over a schedule or a timer that keeps crashing the location, and
// counts that as a failure of its rule.
func (l *location) SetAsideTimer(t *cluster.Turn, why error) {
	h, _ := cluster.Stamp(l.route.Actor, "", "") // only a given id can be wrong
	result, err := transact(l, t, h, engine.Caller{}, func(tx *engine.Tx) (*engine.Result, error) {
		failure := engine.Failure{Rule: tx.SkipDue(), Err: fmt.Errorf("its timer was set aside: %w", why)}
		return l.noted("on time", &engine.Result{Failures: []engine.Failure{failure}}), nil
	})
	l.report(result, err, zap.Skip())
	t.Alarm(l.state.Due())
}
