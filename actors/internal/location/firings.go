package location

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// figures are of all the locations of a node.
type figures struct {
	events, firings, failures prometheus.Counter
	// scores lets those of the latest locations outlast a sleep, or a rule that
	// fires once an hour would always have a count of none.
	scores *lru.Cache[string, *score]
}

func newFigures(node *cluster.Node) figures {
	counter := func(name, help string) prometheus.Counter {
		return promauto.With(node.Metrics()).NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	scores, _ := lru.New[string, *score](10_000) // fails only for no size
	return figures{
		events:   counter("troupe_location_events_total", "Events that locations have taken."),
		firings:  counter("troupe_rule_firings_total", "Times that a rule has fired."),
		failures: counter("troupe_rule_failures_total", "Conditions and actions that have failed."),
		scores:   scores,
	}
}

// score is what the rules of one location have done on this node. It has a lock
// because an actor that has lost its partition may be finishing beside the next.
type score struct {
	mu     sync.Mutex
	since  time.Time
	events int
	rules  map[string]*ruleScore
}

type ruleScore struct {
	ID        string    `json:"id"`
	Fired     int       `json:"fired"`
	Failed    int       `json:"failed"`
	LastFired time.Time `json:"last_fired,omitzero"`
	// Correlator is that of the last firing or failure.
	Correlator string `json:"correlator"`
	LastError  string `json:"last_error,omitempty"`
}

// scored begins a score only when there is use for one.
func (l *location) scored() *score {
	if l.score == nil {
		kept, _ := l.scores.Get(l.name)
		l.score = cmp.Or(kept, &score{since: time.Now().UTC()})
		l.scores.Add(l.name, l.score)
	}
	return l.score
}

func (s *score) of(rule, correlator string) *ruleScore {
	if s.rules == nil {
		s.rules = make(map[string]*ruleScore)
	}
	r := s.rules[rule]
	if r == nil {
		r = &ruleScore{ID: rule}
		s.rules[rule] = r
	}
	r.Correlator = correlator
	return r
}

// run is one running of the rules.
type run struct {
	*engine.Result
	// occasion is what began it, if that is not an event.
	occasion string
}

// noted has a run counted and traced, if its Tx is committed.
func (l *location) noted(occasion string, result *engine.Result) *engine.Result {
	l.ran = run{result, occasion}
	return result
}

// observe takes the ids of the letters of each rule.
func (l *location) observe(h cluster.Header, r run, sent map[string][]string) {
	if r.Result == nil || r.occasion != "" && len(r.Fired)+len(r.Failures) == 0 {
		return
	}
	if l.count(h, r); l.node.Tracing() {
		l.trace(h, r, sent)
	}
}

// spareScores is how many rules a score may have beyond the location's own: those
// that it inherits, and those that are gone. Then it starts afresh.
const spareScores = 10_000

func (l *location) count(h cluster.Header, r run) {
	s := l.scored()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.rules) > spareScores && len(s.rules) > spareScores+l.state.Stats().Rules {
		s.since, s.events, s.rules = time.Now().UTC(), 0, nil
	}
	if r.occasion == "" {
		s.events++
		l.events.Inc()
	}
	for _, id := range r.Fired {
		rule := s.of(id, h.Correlator)
		rule.Fired, rule.LastFired = rule.Fired+1, time.Now().UTC()
		l.firings.Inc()
	}
	for _, f := range r.Failures {
		const longest = 512
		rule, text := s.of(f.Rule, h.Correlator), f.Err.Error()
		rule.Failed, rule.LastError = rule.Failed+1, strings.Clone(text[:min(len(text), longest)])
		l.failures.Inc()
	}
}

// trace reports each rule that fired or failed.
func (l *location) trace(h cluster.Header, r run, sent map[string][]string) {
	report := func(rule, detail string, err error) {
		l.node.Trace(h, cluster.Span{Kind: "rule", Address: l.route.Actor, Name: rule, Detail: detail, Err: err, Sent: sent[rule]})
	}
	failures := make(map[string]error)
	for _, f := range r.Failures {
		failures[f.Rule] = cmp.Or(failures[f.Rule], f.Err)
	}
	for _, rule := range r.Fired {
		report(rule, r.occasion, failures[rule])
		delete(failures, rule)
	}
	for _, f := range r.Failures {
		if err := failures[f.Rule]; err != nil {
			report(f.Rule, "did not fire", err)
			delete(failures, f.Rule)
		}
	}
}

type scoreboard struct {
	Since  time.Time   `json:"since"`
	Now    time.Time   `json:"now"`
	Events int         `json:"events"`
	Rules  []ruleScore `json:"rules"`
}

// listFirings also forgets the rules that are gone.
func (l *location) listFirings(c call, _ none) (*scoreboard, error) {
	ids, err := c.Rules(true)
	if err != nil {
		return nil, err
	}
	slices.Sort(ids)
	s := l.scored()
	s.mu.Lock()
	defer s.mu.Unlock()
	out := &scoreboard{Since: s.since, Now: time.Now().UTC(), Events: s.events}
	for _, id := range slices.Sorted(maps.Keys(s.rules)) {
		if _, there := slices.BinarySearch(ids, id); there {
			out.Rules = append(out.Rules, *s.rules[id])
		} else {
			delete(s.rules, id)
		}
	}
	return out, nil
}
