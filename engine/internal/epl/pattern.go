package epl

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// A pattern at work is a tree of attempts, each an instance of a node. The key
// of an attempt is that of its parent and a serial, so a subtree is a range of
// keys. Leaves wait for an event or a time, and then tell their parent.

// attempt is a node that has been started.
type attempt struct {
	Node int `json:"node"`
	// Tags are those that it started with. A repeat adds to them.
	Tags value.Value `json:"tags,omitzero"`
	// Wanted is the key of the events that a filter waits for.
	Wanted string `json:"wanted,omitzero"`
	// Matches are those of each part of an "and".
	Matches [][]value.Value `json:"matches,omitzero"`
	Count   int             `json:"count,omitzero"`
	Began   int64           `json:"began,omitzero"` // of a schedule
}

// seenMark joins the key of an every-distinct to a value that it has seen. It
// sorts after the serials.
const seenMark = "~"

// matcher is a pattern during one turn.
type matcher struct {
	*pattern
	t        *turn
	attempts memory.Table[attempt]
	event    value.Value     // the one being offered
	again    bool            // what is started is a repetition
	opening  map[string]bool // the attempts that have not yet started all their parts
	inputs   []input
}

func (p *pattern) during(t *turn, event value.Value, work func(*matcher)) {
	m := &matcher{pattern: p, t: t, event: event, opening: map[string]bool{}, attempts: memory.Open[attempt](t.Space, string(sourceStage)+"attempts")}
	work(m)
	t.env.Tags = value.Value{}
	t.admit(m.inputs...)
}

// waiting has the keys of the attempts of a filter that want one key, by serial.
func (m *matcher) waiting(n *node, wanted string) memory.Table[string] {
	return memory.Open[string](m.t.Space, string(sourceStage)+"waiting"+strconv.Itoa(n.id)+"/"+wanted)
}

func serialOf(key string) string { return key[len(key)-serialLength:] }

func (p *pattern) start(t *turn) {
	p.during(t, value.Object(), func(m *matcher) { m.begin(p.nodes[0], "", value.Object()) })
}

func (p *pattern) offer(t *turn, event stream.Event) {
	p.during(t, event.About(), func(m *matcher) {
		// Attempts that this event starts must not see it, so all are found first.
		hits := m.hits(event)
		for _, h := range hits {
			if m.attempts.Cell(h.key) != nil {
				m.matched(h.node, h.key, h.tags, !h.node.persists())
			}
		}
		if len(hits) > 0 {
			t.Notef("the event is a step of the pattern, but completes no match")
		}
		if c := t.Space.Due(); t.Explaining && c != nil {
			t.Notef("%s; the next timer is at %s", cmp.Or(t.Why, "the rule fires on timers, not on events"), moment(c.Due))
		} else if t.Why == "" {
			t.Notef("the pattern has ended; \"every\" would start it again")
		}
	})
}

// persists reports whether a filter goes on after a match, which saves "every"
// from starting the same again.
func (n *node) persists() bool { return n.parent != nil && n.parent.op == "every" }

type hit struct {
	node *node
	key  string
	tags value.Value
}

// hits returns the attempts whose filter an event passes, oldest first.
func (m *matcher) hits(event stream.Event) (hits []hit) {
	t, unawaited := m.t, false
	for _, n := range m.nodes {
		if n.filter == nil || !n.filter.passes(t, event) {
			continue
		}
		waiting := m.waiting(n, t.key(n.filter.keys))
		t.faulted()
		unawaited = unawaited || waiting.Len() == 0
		for _, c := range waiting.Under("") {
			key := waiting.Read(c)
			a, _ := m.attempts.Get(key)
			if t.env.Tags = a.Tags; t.Budget.Keep(len(a.Tags.Members())) && t.holds(n.filter.joint) {
				hits = append(hits, hit{n, key, n.filter.addTo(a.Tags, event.Data)})
			}
		}
	}
	if unawaited && m.attempts.Len() > 0 {
		t.Notef("the event fits a step of the pattern that is not waiting for it")
	}
	slices.SortFunc(hits, func(a, b hit) int { return strings.Compare(serialOf(a.key), serialOf(b.key)) })
	return hits
}

func (p *pattern) ring(t *turn, c *memory.Cell) {
	p.during(t, value.Object(), func(m *matcher) {
		a := m.attempts.Read(c)
		switch n := p.nodes[a.Node]; n.op {
		case "every": // a value that was seen has expired
			m.attempts.Delete(c.Key)
		case "timer:within", "timer:withinmax":
			m.failed(n, c.Key, true)
		case "timer:schedule":
			t.env.Tags = a.Tags
			next := n.schedule.next(t, a.Began, t.Horizon())
			m.attempts.PutDue(c.Key, a, next)
			m.matched(n, c.Key, a.Tags, next == 0)
		default:
			m.matched(n, c.Key, a.Tags, true)
		}
	})
}

// begin starts an attempt of a node under a parent.
func (m *matcher) begin(n *node, parent string, tags value.Value) {
	t := m.t
	const stepsPerAttempt = 64
	if parent != "" && m.attempts.Cell(parent) == nil || !t.Budget.Spend(stepsPerAttempt) {
		return
	}
	key, a := parent+t.serial(), attempt{Node: n.id, Tags: tags}
	t.env.Tags = tags
	due, ok := m.due(n)
	if !ok {
		m.failed(n, key, false)
		return
	}
	starts := n.parts
	switch n.op {
	case "filter":
		a.Wanted = t.key(n.filter.wanted)
		t.faulted()
		m.waiting(n, a.Wanted).Put(serialOf(key), key)
	case "timer:schedule":
		a.Began = t.Now
	case "every", "repeat", "timer:interval", "timer:at":
	case "->":
		a.Tags, starts = value.Value{}, starts[:1]
	default: // nothing will be started from its tags again
		a.Tags = value.Value{}
	}
	m.attempts.PutDue(key, a, due)
	for i, part := range starts {
		m.opening[key] = i < len(starts)-1
		m.begin(part, key, tags)
	}
	if n.op == "not" {
		m.matched(n, key, tags, false)
	}
}

// due returns when an attempt that starts now is due, or zero if it has no
// timer. It is not ok if its time will never come.
func (m *matcher) due(n *node) (due int64, ok bool) {
	t, after := m.t, m.t.Now
	if m.again {
		after = t.Horizon()
	}
	switch {
	case n.cron != nil:
		due = n.cron.next(t, after)
	case n.schedule != nil:
		due = n.schedule.next(t, t.Now, after)
	case n.delay.Eval == nil:
		return 0, true
	default:
		delay, ok := t.delay(n.delay)
		if m.again {
			return t.NextTick(t.Now, delay), ok
		}
		return t.Now + delay, ok
	}
	return due, due != 0
}

// end removes an attempt and all that are under it.
func (m *matcher) end(key string) {
	for _, c := range m.attempts.Under(key) {
		a := m.attempts.Read(c)
		if n := m.nodes[a.Node]; n.filter != nil {
			m.waiting(n, a.Wanted).Delete(serialOf(c.Key))
		}
		m.attempts.Delete(c.Key)
	}
}

// complete makes an input of a match of the whole pattern. It is about the event
// tagged ev, as in Perseo, or else about the last that has a tag.
func (m *matcher) complete(tags value.Value) {
	in := input{Event: tags, Subject: m.event}
	for _, tag := range append(slices.Clip(m.tags), "ev") {
		if event := lastOf(tags, tag); event.Kind() == value.KindObject {
			in.Subject = event
		}
	}
	m.inputs = append(m.inputs, in)
}

// lastOf returns the event with a tag, or the last of several.
func lastOf(tags value.Value, tag string) value.Value {
	v, _ := tags.Get(tag)
	for v.Kind() == value.KindArray && len(v.Members()) > 0 {
		v = v.Members()[len(v.Members())-1].Value
	}
	return v
}
