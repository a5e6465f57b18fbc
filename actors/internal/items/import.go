package items

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

type importParams struct {
	// Items are as item_get gives them.
	Items []foreignItem `json:"items"`
}

type foreignItem struct {
	ID           itemID         `json:"id"`
	Types        []string       `json:"types"`
	Data         jsontext.Value `json:"data"`
	Version      int            `json:"version"` // which is not kept
	LastModified string         `json:"lastModified"`
	Events       []foreignEvent `json:"events"`
}

// foreignEvent has its time as text, to word the error of one that is wrong.
type foreignEvent struct {
	event
	Time string `json:"time"`
}

type imported struct {
	// Items and Events count those that were new.
	Items  int `json:"items"`
	Events int `json:"events"`
}

// importItems adds the items and the events that are missing, and so may be
// repeated. Its events happened elsewhere, and are not emitted.
func (s *service) importItems(t *cluster.Turn, p importParams) (*imported, error) {
	events := 0
	for _, it := range p.Items {
		events += len(it.Events)
	}
	if max(len(p.Items), events) > maxBulk {
		return nil, cluster.Failf(cluster.StatusTooLarge, "items: one request may bring %d items, and as many events", maxBulk)
	}
	c, result := s.changeFor(t), new(imported)
	c.quiet = true
	for i, it := range p.Items {
		if err := c.importItem(it, result); err != nil {
			return nil, fmt.Errorf("items[%d] (%.80q): %w", i, it.ID, err)
		}
	}
	if err := c.commit(t); err != nil {
		return nil, err
	}
	return result, nil
}

func (c *change) importItem(it foreignItem, count *imported) error {
	d, err := c.draft(string(it.ID))
	if err == nil && !d.state.Exists() {
		count.Items++
		if _, err = c.put(d.id, it.Types, it.Data); err == nil && it.LastModified != "" {
			d.Modified, err = parseTime("lastModified", it.LastModified)
		}
	}
	if err != nil || len(it.Events) == 0 {
		return err
	}
	held, err := c.signatures(d)
	if err != nil {
		return err
	}
	for i, foreign := range it.Events {
		e, err := foreign.localize(d.Version)
		if known := c.signature(e); err == nil && held[known] > 0 {
			held[known]--
		} else if err == nil {
			count.Events++
			err = c.admit(d, e)
		}
		if err != nil {
			return fmt.Errorf("events[%d].%w", i, err)
		}
	}
	return nil
}

// localize returns f as an event of an item that has a version.
func (f foreignEvent) localize(version int) (e event, err error) {
	e = event{Event: f.Event, Agent: f.Agent, Outcome: f.Outcome, Details: f.Details, Version: version}
	if f.Old {
		e.Version--
	}
	if !slices.Contains([]engine.ItemOutcome{engine.OutcomeSuccess, engine.OutcomeFailure, engine.OutcomeWithdrawn}, e.Outcome) {
		return e, errors.New(`outcome: must be "success", "failure" or "withdrawn"`)
	}
	if err := engine.CheckItemName("agent", e.Agent); err != nil {
		return e, err
	}
	e.Time, err = parseTime("time", f.Time)
	return e, err
}

func parseTime(what, text string) (time.Time, error) {
	at, err := time.Parse(time.RFC3339, text)
	if at = at.UTC(); err != nil || at.Year() < 1 || at.Year() > 9999 {
		return at, fmt.Errorf("%s: must be a time such as 2030-01-31T06:00:00Z", what)
	}
	return at, nil
}

// signature is what an event is known by when it comes again.
type signature struct {
	event, agent string
	outcome      engine.ItemOutcome
	time         time.Time
	// details tells apart the events of a system that notes only the day.
	details [sha256.Size]byte
}

func (s *service) signature(e event) signature {
	details, err := s.Engine.ItemDetails([]byte(e.Details))
	if err != nil { // which is for admit to report
		details = []byte(e.Details)
	}
	return signature{e.Event, e.Agent, e.Outcome, e.Time.UTC(), sha256.Sum256(details)}
}

func (c *change) signatures(d *draft) (map[signature]int, error) {
	held := make(map[signature]int)
	for sequence := range d.was.Events {
		e, _, err := c.event(d.id, sequence+1)
		if err != nil {
			return nil, err
		}
		held[c.signature(e)]++
	}
	for _, e := range d.events {
		held[c.signature(e)]++
	}
	return held, nil
}
