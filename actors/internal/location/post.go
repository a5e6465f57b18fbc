package location

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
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
	// One event may fire a rule many times, and counts once.
	verdicts := make(map[deed]verdict, 1)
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
		d := deedOf(h, mail)
		v, judged := verdicts[d]
		if !judged {
			v = l.judge(t, h, d)
			verdicts[d] = v
		}
		mail.Trail, mail.Repeats, mail.Error, mail.Refused = v.trail, v.repeats, v.refusal, v.refusal != ""
		if action.Type != "publish" || action.QoS > 0 || action.Interval > 0 || mail.Refused || mail.Repeats > 0 {
			t.Batch.Append(letter.Pending, l.name, mail.Encode())
			continue
		}
		m, _ := mail.Message() // only an emit can fail
		m.Header.Repeatable = false
		t.After(func() { l.node.Offer(m, func(error) {}) })
	}
	return sent
}

// deed is what is counted: a rule, or one of its actions for one entity.
type deed struct {
	rule               string
	action             int
	entity, entityType string
}

// deedOf goes by the entity where a correlator crosses the border of the
// cluster. Outside, one correlator may be that of a thousand entities.
func deedOf(h cluster.Header, mail *letter.Letter) deed {
	if a := &mail.Action; a.Entity != "" && (h.Echoed || mail.Outward() && len(h.Trail) == 0) {
		return deed{a.Rule, a.Index, a.Entity, a.EntityType}
	}
	return deed{rule: mail.Action.Rule}
}

type verdict struct {
	trail   []string
	repeats int
	refusal string
}

// These end a chain in which nothing comes round again.
const (
	// maxTrail is for rules that set each other off within the cluster.
	maxTrail = 256
	// maxNotices is for a chain through Orion, which adds noticeMark to the
	// correlator each time. Not many more would fit in it.
	maxNotices = 16
	noticeMark = "; cbnotif="
	// maxEntities is for a rule that makes a new entity in each round.
	maxEntities = 200_000
)

// judge decides whether a rule may act on an event. It counts the event if it
// has come round again: if the rule is on its trail, or if it brings its
// correlator from outside, where there is no trail to go by. Depth would not do
// as the measure, since a loop that doubles is huge long before it is deep.
func (l *location) judge(t *cluster.Turn, h cluster.Header, d deed) verdict {
	mark := l.name + "#" + d.rule
	v := verdict{trail: h.Trail}
	again := slices.Contains(h.Trail, mark)
	if !again {
		v.trail = append(slices.Clip(h.Trail), mark)
	}
	root, _, _ := strings.Cut(h.Correlator, ";")
	key, most := round{hash: maphash.Comparable(seed, [2]string{mark, root})}, l.LoopRounds
	if d.entity != "" {
		// If this turn's write fails, the actor is dropped and the event sent again.
		// That must not look like a repeat, so the count lasts only as the actor does.
		key.life, most = t.Context().Done(), maxEntities
		if times := l.loops.count(round{key.hash ^ maphash.Comparable(seed, d), key.life}); h.Echoed {
			v.repeats = times - 1
		}
	}
	switch {
	case len(v.trail) > maxTrail || strings.Count(h.Correlator, noticeMark) > maxNotices:
		v.refusal = "loop: the correlator has passed through too long a chain of rules"
	case (again || h.Echoed) && l.loops.count(key) > most:
		v.refusal = fmt.Sprintf("loop: the correlator has come round to this rule more than %d times", most)
	default:
		return v
	}
	l.Log.Warn("a loop of rules was cut", zap.String("location", l.name), zap.String("rule", d.rule), zap.String("correlator", h.Correlator))
	return v
}

// loopGuard counts in bounded memory. A count is forgotten only after a whole
// generation of others has been started without it being touched.
type loopGuard struct {
	mu            sync.Mutex
	recent, older map[round]int
}

type round struct {
	hash uint64
	life <-chan struct{}
}

const generation = 1 << 15

var seed = maphash.MakeSeed()

func (g *loopGuard) count(key round) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.recent == nil || len(g.recent) >= generation {
		g.recent, g.older = make(map[round]int), g.recent
	}
	g.recent[key] = max(g.recent[key], g.older[key]) + 1
	return g.recent[key]
}
