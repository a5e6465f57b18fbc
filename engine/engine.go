// Package engine runs rules. It is pure logic: it owns no socket, disk or
// clock, and whatever an event causes is handed back as [Effects] for the
// caller to store and to deliver.
//
// An [Engine] makes locations. A [Location] holds facts and rules, and is read
// and changed through a [Tx]. Facts, rules and events are JSON objects.
package engine

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/script"
)

// Classes of error, for errors.Is. An error of neither class, unless it came
// from one of the Options, means that the input was wrong.
var (
	ErrNotFound = form.ErrNotFound
	ErrTooLarge = form.ErrTooLarge
)

// Options connect an Engine to the world. All are optional, and the functions
// are called from every goroutine that uses one of its locations.
type Options struct {
	// Now is the clock. The default is time.Now.
	Now func() time.Time
	// Limits bound each location.
	Limits Limits

	// Parent returns the location with the name, so that others can inherit
	// from it. Without it, locations can have no parents.
	Parent func(ctx context.Context, name string) (*Location, error)
	// MayInherit and MayAct can refuse what an author asks for. See [Caller].
	MayInherit func(author, parent string) error
	MayAct     func(Action) error

	// Fetch makes the HTTP calls that an event waits for: those of scripts, and
	// those to fact services and executors. Without it, they fail.
	Fetch Fetcher
	// Exec runs the commands of Env.exec and Env.bash. Without it, they fail.
	Exec Executer
	// Services gives the URLs of named fact services and executors.
	Services map[string][]string
	// Libraries gives named libraries, each as a URL or as JavaScript.
	Libraries map[string]string
	// Log receives what scripts log, and warnings about rules.
	Log func(location, rule, text string)
}

// Limits bound what a location holds and what one call may cost. A field that
// is zero takes its default.
type Limits struct {
	Rules         int           // rules in a location; 100,000
	Facts         int           // facts in a location; 100,000
	Bytes         int           // JSON of a location's facts and rules; 64 MiB
	Depth         int           // nesting of any JSON; 100
	TermLength    int           // bytes of the longest string that is indexed; 1,024
	Bindings      int           // sets of bindings at any step of a condition; 100,000
	Steps         int           // comparisons to match one rule or query; 20,000,000
	Output        int           // bytes that one Tx writes, sends and returns; 32 MiB
	EventTime     time.Duration // one Tx, with its outside calls; 20 s
	ScriptTime    time.Duration // computing time of one script; 1 s
	ScriptMemory  int           // bytes that one script may hold; 128 MiB
	RuleState     int           // bytes of one rule's windows, patterns and timers; 32 MiB
	LocationState int           // those of all rules in a location; 256 MiB
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Rules:         cmp.Or(l.Rules, 100_000),
		Facts:         cmp.Or(l.Facts, 100_000),
		Bytes:         cmp.Or(l.Bytes, 64<<20),
		Depth:         cmp.Or(l.Depth, 100),
		TermLength:    cmp.Or(l.TermLength, 1024),
		Bindings:      cmp.Or(l.Bindings, 100_000),
		Steps:         cmp.Or(l.Steps, 20_000_000),
		Output:        cmp.Or(l.Output, 32<<20),
		EventTime:     cmp.Or(l.EventTime, 20*time.Second),
		ScriptTime:    cmp.Or(l.ScriptTime, time.Second),
		ScriptMemory:  cmp.Or(l.ScriptMemory, 128<<20),
		RuleState:     cmp.Or(l.RuleState, 32<<20),
		LocationState: cmp.Or(l.LocationState, 256<<20),
	}
}

// Limits that nobody has needed to move.
const (
	maxID       = 1024 // bytes of an id
	maxNesting  = 16   // events that scripts raise from within events
	maxCalls    = 1000 // depth of calls in a script
	maxAncestry = 256  // ancestors of one location
)

// Engine holds what locations share. It is safe for concurrent use.
type Engine struct {
	options Options
	limits  Limits
	scripts *script.Runner
	env     map[string]envFunction
	fetched *lru.Cache[string, *fetched]
}

// New returns an Engine.
func New(options Options) *Engine {
	if options.Now == nil {
		options.Now = time.Now
	}
	limits := options.Limits.withDefaults()
	cache, _ := lru.New[string, *fetched](maxFetched) // fails only for a size below one
	env := envFunctions()
	return &Engine{
		options: options,
		limits:  limits,
		fetched: cache,
		env:     env,
		scripts: script.NewRunner(script.Limits{
			Time:   limits.ScriptTime,
			Memory: int64(limits.ScriptMemory),
			Stack:  maxCalls,
			Result: limits.Output,
			Depth:  limits.Depth,
		}, slices.Sorted(maps.Keys(env))),
	}
}
