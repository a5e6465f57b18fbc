package engine

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
)

// Cause says how an event came to a location.
type Cause struct {
	Location string
	// Correlator is shared by everything that one event causes.
	Correlator string
	// Trail is that of the [Verdict] on the action that sent the event, if a rule sent it.
	Trail []string
	// Echoed says that the correlator came from outside, where no trail is kept.
	Echoed bool
	// Life tells one copy of the location in memory from the next, and may be nil.
	// Counts by entity start again with each copy: an event is sent again when its
	// write has failed, and that must not look like a repeat.
	Life <-chan struct{}
}

// Verdict is what a [LoopGuard] says of an action.
type Verdict struct {
	// Trail names the rules that have led to the action, its own included.
	Trail []string
	// Repeats is how often the action has been run for its entity under an echoed correlator.
	Repeats int
	// Refusal says why the action must not be sent. It is empty if the action may be.
	Refusal string
}

// LoopGuard cuts loops of rules that set each other off. One guard serves many
// locations. Its zero value is ready, and it is safe for concurrent use.
//
// It counts in bounded memory. A count is forgotten only after a whole generation
// of others has been started without it being touched.
type LoopGuard struct {
	mu            sync.Mutex // guards both generations
	recent, older map[loopCounter]int
}

type loopCounter struct {
	hash uint64
	life <-chan struct{}
}

// loopGeneration is how many counts one generation holds.
const loopGeneration = 1 << 15

var loopSeed = maphash.MakeSeed()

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

// Judge returns a verdict for each of the actions of one event. An action is
// refused once its correlator has come round to its rule more than rounds times.
func (g *LoopGuard) Judge(c Cause, actions []Action, rounds int) []Verdict {
	verdicts := make([]Verdict, len(actions))
	// One event may fire a rule many times, and counts once.
	judged := make(map[loopUnit]Verdict, 1)
	for i := range actions {
		unit := c.unitOf(&actions[i])
		verdict, known := judged[unit]
		if !known {
			verdict = g.judge(c, unit, rounds)
			judged[unit] = verdict
		}
		verdicts[i] = verdict
	}
	return verdicts
}

// loopUnit is what is counted: a rule, or one of its actions for one entity.
type loopUnit struct {
	rule               string
	action             int
	entity, entityType string
}

// unitOf goes by the entity where a correlator crosses the border of the
// cluster. Outside, one correlator may be that of a thousand entities.
func (c *Cause) unitOf(a *Action) loopUnit {
	if a.Entity != "" && (c.Echoed || a.Outward() && len(c.Trail) == 0) {
		return loopUnit{a.Rule, a.Index, a.Entity, a.EntityType}
	}
	return loopUnit{rule: a.Rule}
}

// judge counts the event if it has come round again: if the rule is on its trail,
// or if it brings its correlator from outside. Depth would not do as the measure,
// since a loop that doubles is huge long before it is deep.
func (g *LoopGuard) judge(c Cause, unit loopUnit, most int) Verdict {
	mark := c.Location + "#" + unit.rule
	v := Verdict{Trail: c.Trail}
	again := slices.Contains(c.Trail, mark)
	if !again {
		v.Trail = append(slices.Clip(c.Trail), mark)
	}
	root, _, _ := strings.Cut(c.Correlator, ";")
	ofRule := loopCounter{hash: maphash.Comparable(loopSeed, [2]string{mark, root})}
	if unit.entity != "" {
		ofRule.life, most = c.Life, maxEntities
		times := g.count(loopCounter{ofRule.hash ^ maphash.Comparable(loopSeed, unit), c.Life})
		if c.Echoed {
			v.Repeats = times - 1
		}
	}
	switch {
	case len(v.Trail) > maxTrail || strings.Count(c.Correlator, noticeMark) > maxNotices:
		v.Refusal = "loop: the correlator has passed through too long a chain of rules"
	case (again || c.Echoed) && g.count(ofRule) > most:
		v.Refusal = fmt.Sprintf("loop: the correlator has come round to this rule more than %d times", most)
	}
	return v
}

// count adds one to a counter, and returns its new value.
func (g *LoopGuard) count(key loopCounter) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.recent == nil || len(g.recent) >= loopGeneration {
		g.recent, g.older = make(map[loopCounter]int), g.recent
	}
	g.recent[key] = max(g.recent[key], g.older[key]) + 1
	return g.recent[key]
}
