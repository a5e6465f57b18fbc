package premis

import (
	"bufio"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

const (
	opening = xml.Header + `<premis xmlns="http://www.loc.gov/premis/v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" version="3.0">` + "\n"
	closing = "</premis>\n"
)

// Write writes items as one document, and holds only one in memory at a time.
func Write(w io.Writer, items iter.Seq2[Item, error]) error {
	// The schema wants every object before the first event.
	spool, err := os.CreateTemp("", "troupe-premis")
	if err != nil {
		return err
	}
	defer os.Remove(spool.Name())
	defer spool.Close()

	out, events := bufio.NewWriter(w), bufio.NewWriter(spool)
	agents, prefix := make(map[string]bool), opening
	for it, err := range items {
		if err != nil {
			return err
		}
		_, _ = out.WriteString(prefix) // a bufio.Writer keeps its error
		prefix, err = "", writeElement(out, "object", objectOf(it))
		for i, e := range it.Events {
			agents[e.Agent], err = true, cmp.Or(err, writeElement(events, "event", eventOf(it.ID, i+1, e)))
		}
		if err != nil {
			return err
		}
	}
	if prefix != "" {
		return errors.New("no item was selected, and a PREMIS document needs one")
	}
	err = events.Flush()
	if err == nil {
		_, err = io.Copy(out, io.NewSectionReader(spool, 0, 1<<62))
	}
	for _, name := range slices.Sorted(maps.Keys(agents)) {
		err = cmp.Or(err, writeElement(out, "agent", agent{ours, name}))
	}
	if err != nil {
		return err
	}
	_, _ = out.WriteString(closing)
	return out.Flush()
}

func writeElement[T object | event | agent](w *bufio.Writer, name string, element T) error {
	encoder := xml.NewEncoder(w)
	encoder.Indent("  ", "  ")
	if err := encoder.EncodeElement(element, xml.StartElement{Name: xml.Name{Local: name}}); err != nil {
		return err
	}
	return w.WriteByte('\n')
}

func objectOf(it Item) object {
	o := object{Category: "representation", Identifiers: []objectID{{ours, it.ID}}}
	for _, name := range it.Types {
		o.Properties = append(o.Properties, property{typeProperty, name})
	}
	o.Properties = append(o.Properties,
		property{dataProperty, cmp.Or(jsonText(it.Data), "{}")},
		property{modifiedProperty, it.LastModified.Format(time.RFC3339Nano)})
	return o
}

func eventOf(id string, sequence int, e Event) event {
	result := outcome{Word: string(e.Outcome)}
	var d outcomeDetail
	more := extension{Old: e.Old}
	if text := jsonText(e.Details); text != "" && text != "null" {
		if json.Unmarshal(e.Details, &d.Note, jsonopt.Classic) != nil {
			d.Note = text
			more.JSON = text
		} else if !fitsNote(d.Note) {
			more.JSON = text
		}
	}
	if more != (extension{}) {
		d.Extension = &more
	}
	if d != (outcomeDetail{}) {
		result.Details = []outcomeDetail{d}
	}
	return event{
		IDType: ours, ID: fmt.Sprint(id, "#", sequence), Type: e.Event, DateTime: e.Time.Format(time.RFC3339Nano),
		Outcomes: []outcome{result}, Agents: []agentRef{{ours, e.Agent}}, Objects: []objectRef{{ours, id}},
	}
}

// fitsNote reports whether text is read back from a note as it is.
func fitsNote(text string) bool {
	return text != "" && strings.TrimSpace(text) == text && !strings.ContainsFunc(text, func(r rune) bool {
		return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF
	})
}

// jsonText escapes the two characters that JSON may hold and XML may not.
func jsonText(data jsontext.Value) string { return nonCharacters.Replace(string(data)) }

var nonCharacters = strings.NewReplacer("\ufffe", `\ufffe`, "\uffff", `\uffff`)
