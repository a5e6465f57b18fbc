package items

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/page"
)

// itemID may be given as a number, as a rule's template leaves a serial number.
type itemID string

// UnmarshalJSON implements json.Unmarshaler.
func (id *itemID) UnmarshalJSON(data []byte) error {
	if jsontext.Value(data).Kind() == '0' {
		*id = itemID(data)
		return nil
	}
	if json.Unmarshal(data, (*string)(id), jsonopt.Classic) != nil {
		return errors.New("a string or a number") // which completes "must be"
	}
	return nil
}

type recordParams struct {
	ID      itemID             `json:"id"`
	Event   string             `json:"event"`
	Outcome engine.ItemOutcome `json:"outcome"`
	Details jsontext.Value     `json:"details"`
}

type putParams struct {
	recordParams
	Types []string       `json:"types"`
	Data  jsontext.Value `json:"data"`
}

type written struct {
	ID      string `json:"id"`
	Version int    `json:"version"`
	// Sequence is that of the event, if one was recorded.
	Sequence int `json:"sequence,omitzero"`
}

// put may record an event as well, so that no robot finds the item without it.
func (s *service) put(t *cluster.Turn, p putParams) (*written, error) {
	c := s.changeFor(t)
	d, err := c.put(string(p.ID), p.Types, p.Data)
	if err == nil && (p.Event != "" || p.Outcome != "" || !isNull(p.Details)) {
		err = c.recordAsked(d, p.recordParams)
	}
	return c.conclude(t, d, err)
}

func (s *service) record(t *cluster.Turn, p recordParams) (*written, error) {
	c := s.changeFor(t)
	d, err := c.existing(string(p.ID))
	if err == nil {
		err = c.recordAsked(d, p)
	}
	return c.conclude(t, d, err)
}

func (c *change) recordAsked(d *draft, p recordParams) error {
	outcome := cmp.Or(p.Outcome, engine.OutcomeSuccess)
	if outcome != engine.OutcomeSuccess && outcome != engine.OutcomeFailure {
		return fmt.Errorf("outcome: must be %q or %q", engine.OutcomeSuccess, engine.OutcomeFailure)
	}
	return c.admit(d, event{Event: p.Event, Agent: c.caller.ID, Outcome: outcome, Details: p.Details, Time: c.now, Version: d.Version})
}

type withdrawParams struct {
	ID      itemID         `json:"id"`
	Event   string         `json:"event"`
	Details jsontext.Value `json:"details"`
}

// withdraw has triggers take an event for one that has not happened. The
// history keeps it, and gains an entry that says so.
func (s *service) withdraw(t *cluster.Turn, p withdrawParams) (*written, error) {
	c := s.changeFor(t)
	d, err := c.existing(string(p.ID))
	if err := cmp.Or(err, engine.CheckItemName("event", p.Event)); err != nil {
		return nil, err
	}
	if d.state.Outcome(p.Event) == "" {
		return nil, cluster.Failf(cluster.StatusNotFound, "the item %q has no event %q to withdraw", d.id, p.Event)
	}
	err = c.admit(d, event{Event: p.Event, Agent: c.caller.ID, Outcome: engine.OutcomeWithdrawn, Details: p.Details, Time: c.now, Version: d.Version})
	return c.conclude(t, d, err)
}

// conclude commits the change of one item, unless it has met an error.
func (c *change) conclude(t *cluster.Turn, d *draft, err error) (*written, error) {
	if err == nil {
		c.countFeedback(d)
		err = c.commit(t)
	}
	if err != nil {
		return nil, err
	}
	result := &written{ID: d.id, Version: d.Version}
	if len(d.events) > 0 {
		result.Sequence = d.Events
	}
	return result, nil
}

type named struct {
	ID itemID `json:"id"`
}

func (s *service) delete(t *cluster.Turn, p named) (*named, error) {
	d, err := s.changeFor(t).existing(string(p.ID))
	if err != nil {
		return nil, err
	}
	s.write(t, key(headTable, d.id), nil)
	s.write(t, key(dataTable, d.id), nil)
	for sequence := range d.Events {
		t.Batch.Delete(eventKey(d.id, sequence+1)) // without a head, nobody reads it meanwhile
	}
	s.index.Move(d.id, d.state, engine.ItemState{})
	for _, w := range s.workloads {
		w.void(t, d.id)
	}
	return &p, nil
}

type getParams struct {
	ID itemID `json:"id"`
	// Until is the sequence of the last event to give; by default, the newest.
	Until int `json:"until"`
}

type shown struct {
	Item  *item             `json:"item"`
	Steps map[string]string `json:"steps"`
}

func (s *service) get(t *cluster.Turn, p getParams) (*shown, error) {
	d, err := s.changeFor(t).existing(string(p.ID))
	if err != nil {
		return nil, err
	}
	if p.Until < 0 {
		return nil, errors.New("until: must not be negative")
	}
	it, err := s.show(d.id, d.head, min(cmp.Or(p.Until, d.Events), d.Events))
	if err != nil {
		return nil, err
	}
	return &shown{it, s.progress(t.Caller, d)}, nil
}

// queryParams has a trigger, or else its parts.
type queryParams struct {
	Trigger jsontext.Value `json:"trigger"`
	parts
	page.Params
}

type parts struct {
	Items   jsontext.Value `json:"items,omitempty"`
	Types   jsontext.Value `json:"types,omitempty"`
	Success jsontext.Value `json:"success,omitempty"`
	Failure jsontext.Value `json:"failure,omitempty"`
	Future  jsontext.Value `json:"future,omitempty"`
	Old     jsontext.Value `json:"old,omitempty"`
}

type idList struct {
	IDs []string `json:"ids"`
	// Next is empty on the last page.
	Next string `json:"next"`
}

func (s *service) query(t *cluster.Turn, p queryParams) (*idList, error) {
	name := "params"
	source, err := json.Marshal(p.parts, jsonopt.Lenient)
	switch {
	case err != nil:
		return nil, err
	case p.Limit > maxBulk:
		return nil, cluster.Failf(cluster.StatusTooLarge, `limit: may be at most %d; give "next" as "after" for more`, maxBulk)
	case isNull(p.Trigger):
	case string(source) != "{}":
		return nil, errors.New(`give either "trigger" or its parts, not both`)
	default:
		name, source = "trigger", p.Trigger
	}
	trigger, err := s.Engine.ParseTrigger(name, source)
	if err != nil {
		return nil, err
	}
	limit, err := page.Limit(p.Limit, 1000, maxBulk)
	if err != nil {
		return nil, err
	}
	ids := page.New[string](limit)
	for _, id := range s.index.Find(engine.ItemSelection{Trigger: trigger, Admit: line.Admit(t.Caller)}, p.After, limit+1) {
		ids.Add(id, id)
	}
	return &idList{ids.Entries, ids.Next}, nil
}
