package export

import (
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

func (e *exporter) locations() (int, error) {
	var held struct{ Locations []string }
	if err := e.call("service/locations", "list", nil, &held); err != nil {
		return 0, err
	}
	return e.each("location", held.Locations, e.location)
}

func (e *exporter) location(name string) error {
	address := "location/" + name
	var described struct{ Topics, Parents []string }
	if err := e.call(address, "describe", nil, &described); err != nil {
		return err
	}
	rules, err := e.rules(address)
	if err != nil {
		return err
	}
	facts, err := e.facts(name)
	if err != nil {
		return err
	}
	doc := object{"kind": raw("location"), "name": raw(name)}
	for field, list := range map[string][]string{"topics": described.Topics, "parents": described.Parents} {
		if len(list) > 0 {
			doc[field] = raw(list)
		}
	}
	for field, entries := range map[string]object{"rules": rules, "facts": facts} {
		if len(entries) > 0 {
			doc[field] = raw(entries)
		}
	}
	return e.folder.writeDocument(e.folder.claim("locations", name)+".yaml", doc,
		"kind", "name", "topics", "parents", "facts", "rules", "when", "schedule", "text", "nosignal", "condition", "type")
}

func (e *exporter) rules(address string) (object, error) {
	var held struct{ IDs []string }
	if err := e.call(address, "rule_list", nil, &held); err != nil {
		return nil, err
	}
	rules := make(object)
	for _, id := range held.IDs {
		var got struct{ Rule jsontext.Value }
		if err := e.call(address, "rule_get", object{"id": raw(id)}, &got); err == nil {
			rules[id] = got.Rule
		} else if cluster.StatusOf(err) != cluster.StatusNotFound { // as one that has just run once is
			return nil, err
		}
	}
	return rules, nil
}

// facts leaves out those that expire, since a folder that has one can soon no
// longer be applied.
func (e *exporter) facts(location string) (object, error) {
	pattern := object{}
	if e.NoFacts {
		pattern["!disabled"] = raw("?")
	}
	var held struct {
		Found []struct {
			ID   string
			Fact object
		}
	}
	if err := e.call("location/"+location, "fact_search", object{"pattern": raw(pattern)}, &held); err != nil {
		return nil, err
	}
	facts, expiring := make(object), 0
	for _, f := range held.Found {
		switch expires := string(f.Fact["expires"]); {
		case f.ID == "!.parents": // the document has them
		case expires != "" && expires != "0" && expires != "null":
			expiring++
		default:
			facts[f.ID] = raw(f.Fact)
		}
	}
	if expiring > 0 {
		e.Note(fmt.Sprintf("%s: facts that expire are left out (%d)", location, expiring))
	}
	return facts, nil
}
