package engine

import (
	"fmt"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/memory"
)

// Location holds facts and rules. It takes one [Tx] at a time. Its descendants
// may read it from other goroutines meanwhile, and they see changes as they
// are made; to show them only what is committed, give them a copy that is kept
// current with [Location.Restore].
type Location struct {
	engine  *Engine
	name    string
	catalog *catalog.Catalog
	memory  memory.Memory // of the stream rules that run here; no descendant reads it
	stats   Stats
}

// Location returns a new, empty location.
func (e *Engine) Location(name string) *Location {
	return &Location{engine: e, name: name, catalog: catalog.New(index.Lexicon{MaxLength: e.limits.TermLength})}
}

// Change is a write to the store behind a location. Keys and values are
// opaque, and later versions read what earlier ones wrote.
type Change struct {
	Key   string
	Value []byte // nil deletes the key
}

// The prefixes of keys.
const (
	entryKey = "e/" // facts and rules
	cellKey  = "m/" // windows, patterns and timers
)

// Private reports whether c is to a window, a pattern or a timer. A copy of the
// location that is only inherited from has no need of those.
func (c Change) Private() bool { return strings.HasPrefix(c.Key, cellKey) }

// Restore applies a change that a Tx once committed. Restoring the last change
// to each key, in any order, brings a location back as it was.
func (l *Location) Restore(c Change) error {
	if c.Private() {
		if err := l.memory.Restore(c.Key[len(cellKey):], c.Value); err != nil {
			return fmt.Errorf("restoring %s: %w", l.name, err)
		}
		return nil
	}
	id, ok := strings.CutPrefix(c.Key, entryKey)
	if !ok {
		return fmt.Errorf("restoring %s: unknown key %q", l.name, c.Key)
	}
	if c.Value == nil {
		l.catalog.Set(id, nil)
		return nil
	}
	entry, err := catalog.ParseRecord(id, c.Value)
	if err != nil {
		return fmt.Errorf("restoring %q of %s: %w", id, l.name, err)
	}
	l.catalog.Set(id, entry)
	return nil
}

// Due returns when [Tx.Advance] next has something to do, or zero for never.
func (l *Location) Due() time.Time {
	_, at := l.catalog.Due()
	if c := l.memory.Due(); c != nil && (at.IsZero() || c.Due < at.UnixMilli()) {
		return time.UnixMilli(c.Due)
	}
	return at
}

// cacheTTLID is that of Rulio's fact {"!cacheTTL": milliseconds}.
var cacheTTLID = catalog.PropertyID("", "cacheTTL")

// CacheTTL returns how long the location asks to be kept in memory when idle,
// or zero.
func (l *Location) CacheTTL() time.Duration {
	entry := l.catalog.Get(cacheTTLID)
	if entry == nil {
		return 0
	}
	const year = 365 * 24 * float64(time.Hour)
	millis, _ := entry.Fact.Get("!cacheTTL")
	return time.Duration(min(max(millis.Float(), 0)*float64(time.Millisecond), year))
}

// Stats describes a location. The counts start when it is made. For each
// index, matches over candidates is the share of its work that was of use.
type Stats struct {
	Facts int `json:"facts"`
	Rules int `json:"rules"`
	Bytes int `json:"bytes"`
	// StateBytes is the memory of windows, patterns and timers.
	StateBytes int `json:"state_bytes"`

	Events   int `json:"events"`
	Actions  int `json:"actions"`
	Failures int `json:"failures"`
	// PassedOver counts the times that a statement could not compute a value.
	PassedOver int `json:"passed_over"`

	RuleCandidates int `json:"rule_candidates"`
	RuleMatches    int `json:"rule_matches"`
	FactCandidates int `json:"fact_candidates"`
	FactMatches    int `json:"fact_matches"`
}

// Stats returns l's figures.
func (l *Location) Stats() Stats {
	stats, size := l.stats, l.catalog.Size()
	stats.Facts, stats.Rules, stats.Bytes = size.Facts, size.Rules, size.Bytes
	stats.StateBytes = l.memory.Size().Bytes
	return stats
}
