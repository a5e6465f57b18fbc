package location

import (
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// post puts the actions of one event into the outbox, in the turn's batch. A
// publish at QoS 0 promises nothing, so it goes out directly.
func (l *location) post(t *cluster.Turn, h cluster.Header, actions []engine.Action) {
	if len(actions) == 0 {
		return
	}
	verdicts := make(map[string]verdict, 1)
	for _, action := range actions {
		v, judged := verdicts[action.Rule]
		if !judged {
			v = l.judge(h, action.Rule)
			verdicts[action.Rule] = v
		}
		stamp, _ := cluster.Stamp("", "", "") // only a given id can be wrong
		mail := &letter.Letter{
			ID: stamp.ID, Location: l.name, Correlator: h.Correlator, Trail: v.trail, Created: time.Now().UTC(),
			Action: action, Error: v.refusal, Refused: v.refusal != "",
		}
		if action.Type != "publish" || action.QoS > 0 || mail.Refused {
			t.Batch.Append(letter.Pending, l.name, mail.Encode())
			continue
		}
		m, _ := mail.Message() // only an emit can fail
		m.Header.Repeatable = false
		t.After(func() { l.node.Offer(m, func(error) {}) })
	}
}

type verdict struct {
	trail   []string
	refusal string
}

// maxTrail bounds a chain of rules in which none comes round again.
const maxTrail = 256

// judge decides whether a rule may act on an event. It counts the event if it
// has come round again: if the rule is on its trail, or if it brings its
// correlator from outside, where there is no trail to go by. Depth would not do
// as the measure, since a loop that doubles is huge long before it is deep.
func (l *location) judge(h cluster.Header, rule string) verdict {
	mark := l.name + "#" + rule
	v := verdict{trail: h.Trail}
	again := slices.Contains(h.Trail, mark)
	if !again {
		v.trail = append(slices.Clip(h.Trail), mark)
	}
	if len(v.trail) > maxTrail || (again || h.Echoed) && l.loops.count(mark, h.Correlator) > l.LoopRounds {
		v.refusal = fmt.Sprintf("loop: the correlator has come round to this rule more than %d times", l.LoopRounds)
		l.Log.Warn("a loop of rules was cut", zap.String("location", l.name), zap.String("rule", rule), zap.String("correlator", h.Correlator))
	}
	return v
}

// loopGuard counts in bounded memory. A count is forgotten only after a whole
// generation of others has been started without it being touched.
type loopGuard struct {
	mu            sync.Mutex
	recent, older map[uint64]int
}

const generation = 1 << 15

var seed = maphash.MakeSeed()

func (g *loopGuard) count(mark, correlator string) int {
	key := maphash.Comparable(seed, [2]string{mark, correlator})
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.recent == nil || len(g.recent) >= generation {
		g.recent, g.older = make(map[uint64]int), g.recent
	}
	g.recent[key] = max(g.recent[key], g.older[key]) + 1
	return g.recent[key]
}
