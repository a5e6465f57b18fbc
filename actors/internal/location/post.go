package location

import (
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// post puts the actions of one event into the outbox, in the turn's batch. A
// publish at QoS 0 promises nothing, so it goes out directly. While the node is
// tracing, it returns the ids of the letters of each rule.
func (l *location) post(t *cluster.Turn, h cluster.Header, actions []engine.Action) (sent map[string][]string) {
	if len(actions) == 0 {
		return nil
	}
	if l.node.Tracing() {
		sent = make(map[string][]string)
	}
	mails, due := make([]*letter.Letter, 0, len(actions)), make([]engine.Action, 0, len(actions))
	for _, action := range actions {
		stamp, _ := cluster.Stamp("", "", "") // only a given id can be wrong
		mail := &letter.Letter{ID: stamp.ID, Location: l.name, Correlator: h.Correlator, Created: time.Now().UTC(), Action: action}
		if sent != nil {
			sent[action.Rule] = append(sent[action.Rule], mail.ID)
		}
		if action.Interval > 0 && mail.Pace().TooSoon(l.node) {
			l.node.Trace(mail.Header(), cluster.Span{Kind: "action", Address: l.route.Actor, Name: action.Type, Detail: "skipped within its interval"})
			continue
		}
		mails, due = append(mails, mail), append(due, action)
	}
	cause := engine.Cause{Location: l.name, Correlator: h.Correlator, Trail: h.Trail, Echoed: h.Echoed, Life: t.Context().Done()}
	var lastCut string // a rule is logged once, however many actions it has
	for i, v := range l.loops.Judge(cause, due, l.LoopRounds) {
		mail := mails[i]
		mail.Trail, mail.Repeats, mail.Error, mail.Refused = v.Trail, v.Repeats, v.Refusal, v.Refusal != ""
		if mail.Refused && mail.Action.Rule != lastCut {
			lastCut = mail.Action.Rule
			l.Log.Warn("a loop of rules was cut", zap.String("location", l.name), zap.String("rule", lastCut), zap.String("correlator", h.Correlator))
		}
		l.postOne(t, mail)
	}
	return sent
}

func (l *location) postOne(t *cluster.Turn, mail *letter.Letter) {
	action := &mail.Action
	if action.Type != "publish" || action.QoS > 0 || action.Interval > 0 || mail.Refused || mail.Repeats > 0 {
		l.pending.Push(&t.Batch, l.name, mail.Encode())
		return
	}
	m, _ := mail.Message() // only an emit can fail
	m.Header.Repeatable = false
	t.After(func() { l.node.Offer(m, func(error) {}) })
}
