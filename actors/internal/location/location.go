package location

import (
	"cmp"
	"errors"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

type location struct {
	*shared
	name     string
	state    *engine.Location
	route    cluster.Route
	throttle *rate.Limiter // nil if there is none
	usage    usage
	score    *score // nil until it is needed
	ran      run    // in the Tx that is under way
}

// usage is counted from when the location woke.
type usage struct {
	Calls   map[string]int `json:"calls"`
	Errors  int            `json:"errors"`
	Busy    int64          `json:"busy_ns"`
	Updated time.Time      `json:"updated,omitzero"`
}

func (s *shared) open(name string) (cluster.Actor, error) {
	l := &location{shared: s, name: name, route: cluster.Route{Owner: name, Actor: Prefix + name}}
	l.usage.Calls = make(map[string]int)
	if s.EventsPerSecond > 0 {
		l.throttle = rate.NewLimiter(rate.Limit(s.EventsPerSecond), max(1, int(s.EventsPerSecond)))
	}
	var err error
	l.state, err = s.load(name, table, streamTable)
	return l, cmp.Or(err, s.node.LoadRoute(&l.route))
}

func (s *shared) load(name string, tables ...string) (*engine.Location, error) {
	state := s.engine.Location(name)
	for _, table := range tables {
		var failed error
		err := s.node.Scan(cluster.Key{Table: table, Owner: name}, "", func(key cluster.Key, value []byte) bool {
			failed = state.Restore(engine.Change{Key: key.Name, Value: value})
			return failed == nil
		})
		if err = cmp.Or(err, failed); err != nil {
			return state, err
		}
	}
	return state, nil
}

// IdleFor implements cluster.Actor. A name that was only read, perhaps by
// mistake, is not worth keeping.
func (l *location) IdleFor() time.Duration {
	if stats := l.state.Stats(); stats.Facts+stats.Rules+len(l.route.Filters) == 0 {
		return min(time.Second, l.Config.IdleFor)
	}
	return cmp.Or(l.state.CacheTTL(), l.Config.IdleFor)
}

// call is one operation at work: a turn, and the Tx that it runs in.
type call struct {
	*cluster.Turn
	*engine.Tx
}

// op declares an operation. If it returns no result together with its error,
// what it changed is taken back.
func op[P, R any](name string, run func(*location, call, P) (*R, error), roles ...cluster.Role) cluster.Operation {
	return cluster.Op(name, func(l *location, t *cluster.Turn, params P) (*R, error) {
		who := engine.Caller{Untrusted: t.Caller.Role != cluster.System && t.Caller.Role != cluster.Operator}
		if !who.Untrusted {
			who.Author = letter.Author(t.Caller)
		}
		began := time.Now()
		l.advance(t)
		result, err := transact(l, t, t.Header, who, func(tx *engine.Tx) (*R, error) { return run(l, call{t, tx}, params) })
		l.usage.Calls[name]++
		l.usage.Busy += int64(time.Since(began))
		if err != nil {
			l.usage.Errors++
		}
		return result, withStatus(err)
	}, roles...)
}

// transact runs a Tx and adds its effects to the turn.
func transact[R any](l *location, t *cluster.Turn, h cluster.Header, who engine.Caller, do func(*engine.Tx) (*R, error)) (*R, error) {
	tx := l.state.Begin(withCause(t.Context(), h.Correlator), who)
	defer tx.Rollback()
	result, err := do(tx)
	ran := l.ran
	l.ran = run{}
	if result == nil && err != nil {
		return nil, err
	}
	if tx.Sends() > 0 && l.backedUp() {
		return nil, cluster.Failf(cluster.StatusBusy, "the outbox of %s holds %d undelivered actions; see service/outbox list", l.name, l.Pending)
	}
	effects := tx.Commit()
	for _, change := range effects.Changes {
		key := cluster.Key{Table: table, Owner: l.name, Name: change.Key}
		if change.Private() {
			key.Table = streamTable
		}
		if change.Value == nil {
			t.Batch.Delete(key)
		} else {
			t.Batch.Put(key, change.Value)
		}
	}
	if len(effects.Changes) > 0 {
		l.usage.Updated = time.Now()
		t.Alarm(l.state.Due())
	}
	t.Notable = t.Notable || ran.Result != nil && len(ran.Fired)+len(ran.Failures) > 0
	l.observe(h, ran, l.post(t, h, effects.Actions))
	return result, err
}

func (l *location) backedUp() bool {
	return l.pending.Size(l.name).Entries >= l.Pending
}

// withStatus gives the engine's errors their status.
func withStatus(err error) error {
	switch _, failed := errors.AsType[ruleFailure](err); {
	case err == nil || cluster.StatusOf(err) != cluster.StatusFailure && !failed:
		return err
	case errors.Is(err, engine.ErrTooLarge):
		return cluster.Failf(cluster.StatusTooLarge, "%w", err)
	case failed:
		return cluster.Failf(cluster.StatusFailure, "%w", err)
	case errors.Is(err, engine.ErrNotFound):
		return cluster.Failf(cluster.StatusNotFound, "%w", err)
	default:
		return cluster.Failf(cluster.StatusInvalid, "%w", err)
	}
}

// Hear runs the rules on a message of one of the location's topics.
func (l *location) Hear(t *cluster.Turn, m *cluster.Message) error {
	if l.throttle != nil {
		// A publisher has nobody to be told "busy" by, so it is slowed instead.
		if err := l.throttle.Wait(t.Context()); err != nil {
			return err
		}
	}
	l.advance(t)
	result, err := transact(l, t, t.Header, engine.Caller{Untrusted: true}, func(tx *engine.Tx) (*engine.Result, error) {
		result, err := tx.Ingest(engine.Event{Data: m.Payload, Topic: m.Topic})
		return l.noted("", result), err
	})
	l.report(result, err, zap.String("topic", m.Topic))
	return withStatus(err)
}

// Wake runs what is due.
func (l *location) Wake(t *cluster.Turn) error {
	stuck := !l.advance(t)
	due := l.state.Due()
	if !due.IsZero() && due.Before(time.Now()) && (stuck || l.backedUp()) {
		due = time.Now().Add(time.Second)
	}
	t.Alarm(due)
	return nil
}

// advance expires facts, runs scheduled rules and rings timers, but only so many
// in a turn that calls are not kept waiting. What is left still has its alarm.
// It returns false if the next of them cannot be done for now.
func (l *location) advance(t *cluster.Turn) bool {
	const most = 32
	for range most {
		if due := l.state.Due(); due.IsZero() || due.After(time.Now()) || l.backedUp() {
			break
		}
		h, _ := cluster.Stamp(Prefix+l.name, "", "") // only a given id can be wrong
		result, err := transact(l, t, h, engine.Caller{}, func(tx *engine.Tx) (*engine.Result, error) {
			result, err := tx.Advance()
			return l.noted("on time", result), err
		})
		if l.report(result, err, zap.Skip()); err != nil {
			return false
		}
	}
	return true
}

// report logs the failures of an event that has no caller to be told of them.
func (l *location) report(result *engine.Result, err error, about zap.Field) {
	if err != nil {
		l.Log.Warn("an event was refused", zap.String("location", l.name), about, zap.Error(err))
	} else if len(result.Failures) > 0 {
		l.Log.Warn("a rule failed", zap.String("location", l.name), about, zap.Error(result.Failures[0].Err))
	}
}
