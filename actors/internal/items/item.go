package items

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// head is an item less its data and its history. It is stored as two lines, of
// which the first is its entry in the index.
type head struct {
	state engine.ItemState
	// Version counts the changes of the data and the types.
	Version  int       `json:"version"`
	Modified time.Time `json:"modified"`
	Events   int       `json:"events"`
	// Reruns counts the changes that robots have made on a second visit, since
	// the Cause.
	Reruns int `json:"reruns,omitzero"`
	line.Cause
}

func (h *head) encode() []byte { return append([]byte(h.state.String()+"\n"), encode(h)...) }

// head returns the zero head for an item that does not exist.
func (s *service) head(id string) (h head, err error) {
	record, err := s.read(key(headTable, id))
	if record == nil {
		return h, err
	}
	state, rest, _ := bytes.Cut(record, []byte("\n"))
	h.state, err = s.index.State(state)
	return h, unreadable(cmp.Or(err, json.Unmarshal(rest, &h)))
}

func (s *service) loadIndex() error {
	return s.scan(headTable, func(key cluster.Key, record []byte) error {
		text, _, _ := bytes.Cut(record, []byte("\n"))
		state, err := s.index.State(text)
		s.index.Move(key.Name, engine.ItemState{}, state)
		return err
	})
}

func (s *service) data(id string) (jsontext.Value, error) {
	data, err := s.read(key(dataTable, id))
	if data == nil {
		data = []byte("{}")
	}
	return data, err
}

// event is an entry of a history.
type event struct {
	// Sequence is its place there, from one.
	Sequence int                `json:"sequence"`
	Event    string             `json:"event"`
	Agent    string             `json:"agent"`
	Outcome  engine.ItemOutcome `json:"outcome"`
	Details  jsontext.Value     `json:"details"`
	Time     time.Time          `json:"time"`
	// Version is that of the item that it speaks of. It is Old if the item has a later one.
	Version int  `json:"version"`
	Old     bool `json:"old"`
}

func eventKey(id string, sequence int) cluster.Key {
	return key(historyTable, id+"\x00"+strconv.Itoa(sequence))
}

func (s *service) event(id string, sequence int) (e event, size int, _ error) {
	record, err := s.read(eventKey(id, sequence))
	return e, len(record), cmp.Or(err, unreadable(json.Unmarshal(record, &e)))
}

// item is an item as callers and work see it.
type item struct {
	ID           string         `json:"id"`
	Types        []string       `json:"types"`
	Data         jsontext.Value `json:"data"`
	Version      int            `json:"version"`
	LastModified time.Time      `json:"lastModified"`
	// Events is a page of the history, oldest first. Earlier counts those before it.
	Events  []event `json:"events"`
	Earlier int     `json:"earlier,omitzero"`
}

// A page of a history ends at whichever it reaches first.
const (
	pageEvents = 1000
	pageBytes  = 1 << 20
)

// show returns an item with the page of its history that ends at a sequence.
func (s *service) show(id string, h head, until int) (*item, error) {
	data, err := s.data(id)
	if err != nil {
		return nil, err
	}
	it := &item{ID: id, Types: h.state.Types(), Data: data, Version: h.Version, LastModified: h.Modified, Earlier: until}
	for left := pageBytes; it.Earlier > 0 && len(it.Events) < pageEvents && left > 0; it.Earlier-- {
		e, size, err := s.event(id, it.Earlier)
		if err != nil {
			return nil, err
		}
		e.Old = e.Version < h.Version
		it.Events, left = append(it.Events, e), left-size
	}
	slices.Reverse(it.Events)
	return it, nil
}
