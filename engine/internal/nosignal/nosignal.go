// Package nosignal is the trigger that fires when an entity has gone silent.
// Each entity has one timer, which its events move.
package nosignal

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// entity is what is kept of one that is watched. Times are in milliseconds.
type entity struct {
	Event value.Value `json:"event"`
	Seen  int64       `json:"seen"`
	// Report is the silence that is reported, and Forget the silence that no longer is.
	Report int64 `json:"report"`
	Forget int64 `json:"forget"`
}

func entities(run *stream.Run) memory.Table[entity] { return memory.Open[entity](run.Space, "entity") }

// Plan implements stream.Trigger.
func (w *Watch) Plan() *stream.Plan { return &w.plan }

// Start implements stream.Trigger. No entity is known before its first event.
func (*Watch) Start(*stream.Run) {}

// Offer implements stream.Trigger.
func (w *Watch) Offer(run *stream.Run, event stream.Event) {
	id := event.ID()
	kind, _ := event.Data.Get("type")
	if !w.watches(run, event.Stream, id, kind) {
		return
	}
	key := datum.Key(datum.Of(id), datum.Of(kind))
	e, known := entities(run).Get(key)
	before := e
	e.Report = cmp.Or(override(event.Data, w.reportAttr), e.Report, w.report)
	e.Forget = cmp.Or(override(event.Data, w.forgetAttr), e.Forget, w.forget)

	switch _, signals := field(event.Data, w.attribute); {
	case signals || w.attribute == "":
		e.Event, e.Seen = event.Data.With("id", id), run.Now
	case !known || e.Report == before.Report && e.Forget == before.Forget:
		run.Notef("the event has no %q, so it is no signal", w.attribute)
		return
	}
	due := max(e.Seen+e.Report, run.Now)
	entities(run).PutDue(key, e, due)
	run.Notef("the rule fires on silence, not on events; after this one, %s is silent from %s", id.Brief(), timestamp(due).Text())
}

func (w *Watch) watches(run *stream.Run, on string, id, kind value.Value) bool {
	switch {
	case on != stream.Main:
	case id.Kind() == value.KindNull:
		run.Notef(`the event has no "id", and came on no topic`)
	case w.id != "" && datum.Of(id).String() != w.id:
		run.Notef("the rule watches the id %q, not %s", w.id, id.Brief())
	case w.kind != "" && datum.Of(kind).String() != w.kind:
		run.Notef("the rule watches the type %q, not %s", w.kind, kind.Brief())
	case w.idMatches == nil:
		return true
	default:
		var matched bool
		if matched, run.Fault = w.idMatches(id.Text()); !matched {
			run.Notef("the id %s does not match the rule's idRegexp", id.Brief())
		}
		return matched
	}
	return false
}

// field returns an attribute, whose name a notice has with "__" for each dot.
func field(event value.Value, attribute string) (value.Value, bool) {
	if v, ok := event.Get(attribute); ok {
		return v, true
	}
	return event.Get(strings.ReplaceAll(attribute, ".", "__"))
}

// override returns the milliseconds that an attribute gives in seconds, or zero.
func override(event value.Value, attribute string) int64 {
	v, ok := field(event, attribute)
	if !ok || attribute == "" {
		return 0
	}
	return millis(v, time.Second)
}

// Ring implements stream.Trigger.
func (w *Watch) Ring(run *stream.Run, c *memory.Cell) {
	e := entities(run).Read(c)
	end := e.Seen + e.Forget
	// However many checks were missed, one report makes up for them.
	if next := run.Clock + w.repeat - (run.Clock-c.Due)%w.repeat; next < end {
		entities(run).PutDue(c.Key, e, next)
	} else {
		entities(run).Delete(c.Key)
	}
	if c.Due < end {
		run.Rows = append(run.Rows, stream.Row{Subject: e.Event, Columns: value.Object(append(slices.Clone(w.settings),
			value.Member{Key: "lastTime", Value: timestamp(e.Seen)},
			value.Member{Key: "internalCurrentTime", Value: timestamp(run.Clock)})...)})
	}
}

func timestamp(millis int64) value.Value { return datum.OfTime(time.UnixMilli(millis).UTC()).JSON() }
