package host

import (
	"cmp"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// An actor that falls behind must not hold up its publishers, nor through them the other
// subscribers. So the messages that wait for it are spilled: they are written to its
// inbox, a queue in the store, and acknowledged. Newer ones follow them there until the
// actor has caught up. Only the actor's owner writes the inbox, so it alone decides the order.

// spillAfter is how long a message may wait for its actor before it goes to the inbox.
const spillAfter = 250 * time.Millisecond

// inboxPage is how much of an inbox is read at a time.
var inboxPage = queue.Size{Entries: 256, Bytes: 1 << 20}

// inboxTable returns the table with the inboxes of a kind's actors.
func inboxTable(kind *Kind) string { return "inbox:" + kind.Address }

// inboxName is the place of a call among all that the actor has ever had.
func (a *activation) inboxName(v *visit) string {
	return fmt.Sprintf("%016x%016x", a.partition.epoch, v.number)
}

// storedMessage is a message in an inbox, with the fields that a Message's JSON leaves out.
type storedMessage struct {
	Message *envelope.Message `json:"message"`
	Header  envelope.Header   `json:"header"`
	Echoed  bool              `json:"echoed,omitzero"`
	Trail   []string          `json:"trail,omitempty"`
	Session string            `json:"session,omitempty"`
}

func encodeMessage(m *envelope.Message) []byte {
	data, _ := json.Marshal(storedMessage{m, m.Header, m.Header.Echoed, m.Header.Trail, m.Session}, jsonopt.Lenient) // plain data
	return data
}

func decodeMessage(data []byte) (*envelope.Message, error) {
	stored := storedMessage{Message: new(envelope.Message)}
	err := json.Unmarshal(data, &stored, jsonopt.Lenient)
	m := cmp.Or(stored.Message, new(envelope.Message))
	m.Header, m.Session = stored.Header, stored.Session
	m.Header.Echoed, m.Header.Trail = stored.Echoed, stored.Trail
	return m, err
}

// oldestUnanswered returns the message whose sender has waited longest, or nil. The
// mailbox is locked.
func (m *mailbox) oldestUnanswered() *visit {
	if m.current != nil && m.current.storedAs == "" {
		return m.current
	}
	if len(m.messages) > 0 {
		return m.messages[0]
	}
	return nil
}

// watchLag has checkLag called when the oldest message may be late. The mailbox is locked.
func (a *activation) watchLag() {
	m := &a.mailbox
	if m.timed {
		return
	}
	if oldest := m.oldestUnanswered(); oldest != nil {
		m.timed = true
		time.AfterFunc(max(spillAfter-time.Since(oldest.arrived), spillAfter/10), a.checkLag)
	}
}

// checkLag runs beside the actor, which may be in the middle of a slow turn.
func (a *activation) checkLag() {
	m := &a.mailbox
	m.mu.Lock()
	if oldest := m.oldestUnanswered(); oldest != nil && (m.backlog.Load() > 0 || time.Since(oldest.arrived) >= spillAfter) {
		a.spill()
	}
	var late []*visit
	if len(m.messages) > 0 && time.Now().After(m.messages[0].deadline) {
		late, m.messages = m.messages, nil
	}
	m.timed = false
	a.watchLag()
	m.mu.Unlock()
	if len(late) > 0 {
		a.partition.host.refused.Add(int64(len(late)))
		a.refuse(&late, envelope.Failf(envelope.StatusBusy, "%s is too far behind to take this message; see limits.session_messages", a.address))
	}
}

// spill moves the unanswered messages to the inbox, for as long as it takes them. Those
// that are left keep their senders waiting. The mailbox is locked.
func (a *activation) spill() {
	m := &a.mailbox
	// A node of an earlier release would not look into the inbox if it got the actor.
	if a.partition.closed.Load() || a.partition.host.membership.Roster().Level() < roster.LevelInboxes {
		return
	}
	for v := m.oldestUnanswered(); v != nil && a.store(v); v = m.oldestUnanswered() {
		if v != m.current {
			pop(&m.messages)
		}
	}
}

// store writes one message to the inbox, and reports whether its sender will be answered.
// Its receipt is written with it, so a repeat of it never gets there.
func (a *activation) store(v *visit) bool {
	h, receipt := a.partition.host, a.receiptOf(v)
	var b store.Batch
	a.partition.fence.Guard(&b)
	if first := a.recall(receipt); first != nil {
		return v != a.mailbox.current && a.ledger.Commit(h.store, &b, func(err error) { a.answer(v, *first, err) }) == nil
	}
	data := encodeMessage(v.Message)
	release, ok := a.kind.inbox.Reserve(a.name, len(data), h.limits.Inbox)
	if !ok {
		return false
	}
	name, taken := a.inboxName(v), envelope.Fail(nil)
	taken.Effective = true
	b.Put(a.kind.inbox.Key(a.name, name), data)
	err := a.ledger.Commit(h.store, &b, func(err error) {
		release()
		a.schedule()
		a.answer(v, taken, err)
	}, receipt.answers(taken)...)
	if err != nil {
		release()
		return false
	}
	v.storedAs = name
	a.mailbox.backlog.Add(1)
	a.kind.spilled.Inc()
	return true
}
