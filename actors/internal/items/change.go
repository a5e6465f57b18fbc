package items

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// change is edits of items that stand or fall together. Nothing of it is seen
// until commit.
type change struct {
	*service
	caller *cluster.Caller
	cause  line.Cause
	now    time.Time
	// quiet keeps its events off the bus.
	quiet  bool
	drafts map[string]*draft
}

// draft is an item that is being edited.
type draft struct {
	head
	id     string
	was    head
	data   jsontext.Value // nil unless it has changed
	events []event        // the new ones
}

func (s *service) changeBy(caller *cluster.Caller, cause line.Cause) *change {
	return &change{service: s, caller: caller, cause: cause, now: time.Now().UTC(), drafts: make(map[string]*draft)}
}

// changeFor starts the change that a request asks for.
func (s *service) changeFor(t *cluster.Turn) *change {
	return s.changeBy(t.Caller, line.Cause{Correlator: t.Header.Correlator, Trail: t.Header.Trail})
}

// draft returns an item that may not exist yet.
func (c *change) draft(id string) (*draft, error) {
	if d := c.drafts[id]; d != nil {
		return d, nil
	}
	if err := cmp.Or(engine.CheckItemName("id", id), line.MayUse(c.caller, "item", id)); err != nil {
		return nil, err
	}
	h, err := c.head(id)
	if err != nil {
		return nil, err
	}
	d := &draft{head: h, id: id, was: h}
	d.Cause, c.drafts[id] = c.cause, d
	if !c.fromWork(d) {
		d.Reruns = 0
	}
	return d, nil
}

func (c *change) existing(id string) (*draft, error) {
	d, err := c.draft(id)
	if err == nil && !d.state.Exists() {
		return nil, cluster.Failf(cluster.StatusNotFound, "there is no item %q", id)
	}
	return d, err
}

// put creates an item, or replaces its types and its data where they are given.
func (c *change) put(id string, types []string, data []byte) (*draft, error) {
	d, err := c.draft(id)
	if err != nil {
		return nil, err
	}
	if isNull(data) {
		return d, c.set(d, types, nil)
	}
	if data, err = c.Engine.ItemData(data); err != nil {
		return nil, err
	}
	return d, c.set(d, types, data)
}

func isNull(v []byte) bool { return len(v) == 0 || string(v) == "null" }

// set takes data as the engine returns it. Only a real difference is a change.
func (c *change) set(d *draft, types []string, data []byte) error {
	if err := checkTypes(types); err != nil {
		return err
	}
	if types == nil {
		types = d.state.Types()
	}
	next := d.state.Changed(types)
	changed := !d.state.Exists() || !slices.Equal(next.Types(), d.state.Types())
	if data != nil {
		held, err := c.dataOf(d)
		switch {
		case err != nil:
			return err
		case bytes.Equal(data, held):
		case len(data) > c.ItemBytes:
			return cluster.Failf(cluster.StatusTooLarge, "data: an item may hold %d bytes, and this is %d; keep files outside, and name them in it", c.ItemBytes, len(data))
		default:
			d.data, changed = data, true
		}
	}
	if changed {
		d.state, d.Version = next, d.Version+1
		d.Modified = later(c.now, d.Modified.Add(time.Microsecond)) // it moves even if the clock was set back
	}
	return nil
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (c *change) dataOf(d *draft) ([]byte, error) {
	if d.data != nil {
		return d.data, nil
	}
	return c.data(d.id)
}

func checkTypes(types []string) error {
	if len(types) > maxTypes {
		return cluster.Failf(cluster.StatusTooLarge, "types: an item may have %d", maxTypes)
	}
	for _, name := range types {
		if err := engine.CheckItemName("types", name); err != nil {
			return err
		}
	}
	return nil
}

// admit is record for an event from outside the line, which is held to the
// limits. A robot's must never be refused, or the item would match it for ever.
func (c *change) admit(d *draft, e event) error {
	details, err := c.Engine.ItemDetails([]byte(e.Details))
	if err != nil {
		return err
	}
	switch e.Details = jsontext.Value(details); {
	case len(e.Details) > maxDetails:
		return cluster.Failf(cluster.StatusTooLarge, "details: may be %d bytes long", maxDetails)
	case d.Events >= maxEvents:
		return cluster.Failf(cluster.StatusTooLarge, "the history of %q has its %d events", d.id, maxEvents)
	case d.state.Names() >= maxNames && d.state.Outcome(e.Event) == "":
		return cluster.Failf(cluster.StatusTooLarge, "the events of %q may have %d names", d.id, maxNames)
	}
	if err := engine.CheckItemName("event", e.Event); err != nil {
		return err
	}
	d.record(e)
	return nil
}

func (d *draft) record(e event) {
	d.Events++
	e.Sequence, e.Old = d.Events, e.Version < d.Version
	d.state, d.events = d.state.After(e.Event, e.Outcome, e.Old), append(d.events, e)
}

func (d *draft) edited() bool { return d.Version != d.was.Version || len(d.events) > 0 }

// commit adds the change to the turn, and to the index.
func (c *change) commit(t *cluster.Turn) error {
	if err := c.checkRoom(); err != nil {
		return err
	}
	for _, d := range c.drafts {
		if !d.edited() {
			continue
		}
		c.write(t, key(headTable, d.id), d.encode())
		if d.data != nil {
			c.write(t, key(dataTable, d.id), d.data)
		}
		for _, e := range d.events {
			c.write(t, eventKey(d.id, e.Sequence), encode(e))
			if !c.quiet {
				c.addNews(t, d, e)
			}
		}
		c.index.Move(d.id, d.was.state, d.state)
	}
	return nil
}

func (c *change) checkRoom() error {
	added, emits := 0, false
	for _, d := range c.drafts {
		if !d.was.state.Exists() {
			added++
		}
		emits = emits || len(d.events) > 0 && !c.quiet
	}
	if added > 0 && c.index.Len()+added > c.Items {
		return cluster.Failf(cluster.StatusTooLarge, "there may be %d items; delete some, or raise limits.items", c.Items)
	}
	if emits {
		return c.checkBacklog()
	}
	return nil
}
