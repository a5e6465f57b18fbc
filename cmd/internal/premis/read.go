package premis

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Options settle what a document leaves open.
type Options struct {
	// Outcomes gives the meaning of words for outcomes, "success" or "failure".
	// An event without one has the word "none".
	Outcomes map[string]string
	// Zone is that of the times that state none.
	Zone *time.Location
}

// Read returns the items of a document: PREMIS itself, or one such as METS that
// has its objects and events inside. An error names its line where it has one.
func Read(source io.Reader, options Options) ([]Item, error) {
	r := reader{Options: options, byID: make(map[string]*entry), byEvent: make(map[string][]*entry)}
	if err := r.collect(source); err != nil {
		return nil, err
	}
	for _, e := range r.events {
		if err := r.place(e); err != nil {
			return nil, document.Errorf(e.line, "%v", err)
		}
	}
	if len(r.entries) == 0 {
		return nil, errors.New("there is no PREMIS object or event in it")
	}
	items := make([]Item, len(r.entries))
	for i, it := range r.entries {
		if !it.ordered { // PREMIS gives the order of events no meaning
			slices.SortStableFunc(it.Events, func(a, b Event) int { return a.Time.Compare(b.Time) })
		}
		items[i] = it.Item
	}
	return items, nil
}

type reader struct {
	Options
	entries []*entry
	byID    map[string]*entry   // by each identifier of its object
	byEvent map[string][]*entry // by the events that its object links to
	events  []foundEvent
	objects int
}

type entry struct {
	Item
	// ordered says that its events are an export's, in the order of their history.
	ordered bool
}

type foundEvent struct {
	event
	line int
	// section is the object of the same section of a METS document, if any.
	section *entry
}

func (r *reader) collect(source io.Reader) error {
	decoder := xml.NewDecoder(document.NewReader(source))
	decoder.CharsetReader = decodeCharset
	var section *entry
	inSection := false
	for {
		token, err := decoder.Token()
		line, _ := decoder.InputPos()
		start, _ := token.(xml.StartElement)
		switch isPremis := start.Name.Space == "" || strings.Contains(start.Name.Space, "premis"); {
		case errors.Is(err, io.EOF):
			return nil
		case start.Name.Local == "amdSec":
			section, inSection = nil, true
		case start.Name.Local == "object" && isPremis:
			var o object
			if err = decoder.DecodeElement(&o, &start); err == nil {
				section, err = r.addObject(o)
			}
		case start.Name.Local == "event" && isPremis:
			e := foundEvent{line: line}
			if inSection {
				e.section = section
			}
			err = decoder.DecodeElement(&e.event, &start)
			r.events = append(r.events, e)
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return malformed(syntax)
		} else if err != nil {
			return document.Errorf(line, "%v", err)
		}
	}
}

func malformed(err *xml.SyntaxError) error {
	if err.Msg == "invalid UTF-8" {
		return document.Errorf(err.Line, "this is not UTF-8 text; save the file as UTF-8, or declare its encoding in its first line")
	}
	return document.Errorf(err.Line, "malformed XML: %s", err.Msg)
}

func decodeCharset(label string, source io.Reader) (io.Reader, error) {
	encoding, err := htmlindex.Get(label)
	if err != nil {
		return nil, errors.New("it is not known; save the file as UTF-8")
	}
	if name, _ := htmlindex.Name(encoding); strings.HasPrefix(name, "utf-") { // decoded already
		return source, nil
	}
	return encoding.NewDecoder().Reader(source), nil
}

// name undoes the layout that an editor gives text.
func name(text string) string {
	if strings.ContainsAny(text, "\t\r\n") {
		return strings.Join(strings.Fields(text), " ")
	}
	return strings.TrimSpace(text)
}

func (r *reader) item(id string) (*entry, error) {
	if r.byID[id] == nil {
		if err := engine.CheckItemName("the identifier of the object", id); err != nil {
			return nil, err
		}
		r.byID[id] = &entry{Item: Item{ID: id}}
		r.entries = append(r.entries, r.byID[id])
	}
	return r.byID[id], nil
}

// addObject takes the first identifier for the item's id.
func (r *reader) addObject(o object) (*entry, error) {
	if len(o.Identifiers) == 0 {
		return nil, errors.New("the object has no objectIdentifier")
	}
	it, err := r.item(name(o.Identifiers[0].Value))
	if err != nil {
		return nil, err
	}
	r.objects++
	for _, other := range o.Identifiers[1:] {
		r.byID[name(other.Value)] = cmp.Or(r.byID[name(other.Value)], it)
	}
	for _, link := range o.Events {
		r.byEvent[name(link.Value)] = append(r.byEvent[name(link.Value)], it)
	}
	for _, p := range o.Properties {
		switch name(p.Type) {
		case typeProperty:
			it.Types, err = append(it.Types, name(p.Value)), engine.CheckItemName(typeProperty, name(p.Value))
		case modifiedProperty:
			it.LastModified, err = r.parseTime(p.Value)
		case dataProperty:
			if it.Data = jsontext.Value(strings.TrimSpace(p.Value)); !it.Data.IsValid(jsonopt.Lenient) {
				err = fmt.Errorf("%s is not JSON", dataProperty)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return it, nil
}

// place adds an event to the history of each item that it is about.
func (r *reader) place(found foundEvent) error {
	e, err := r.convert(found.event)
	if err != nil {
		return err
	}
	about := slices.Clone(r.byEvent[name(found.ID)])
	for _, link := range found.Objects {
		it, err := r.item(name(link.Value))
		if err != nil {
			return err
		}
		about = append(about, it)
	}
	switch {
	case len(about) > 0:
	case found.section != nil:
		about = append(about, found.section)
	case r.objects == 1:
		about = r.entries[:1]
	default:
		return errors.New("the event does not say which object it is about; give it a linkingObjectIdentifier")
	}
	placed := make(map[*entry]bool)
	for _, it := range about {
		if !placed[it] {
			it.Events, it.ordered, placed[it] = append(it.Events, e), it.ordered || name(found.IDType) == ours, true
		}
	}
	return nil
}
