package action

import (
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// filter is the query for the entities to update, by the names of its parameters.
type filter map[string]template.Text

func parseFilter(f form.Field) filter {
	if !f.Is(value.KindObject) {
		return nil
	}
	query := make(filter)
	for _, m := range f.Value.Members() {
		switch member := f.Get(m.Key); m.Key {
		case "limit", "offset", "count", "attrs", "metadata", "options", "keyValues", "values", "unique":
			// These shape the listing, which is the sender's business.
		case "geojsonpolygon", "coordinates":
			query[m.Key] = parseText(member.Required())
		case "id", "idPattern", "type", "typePattern", "q", "mq", "scopeQ", "georel", "geometry", "coords", "geoproperty", "orderBy":
			query[m.Key] = parseTextIn(member, joined(member.Required().Value))
		default:
			// A broker may pass over it, and then every entity would be updated.
			member.Failf("is no parameter of a query for entities")
		}
	}
	return query
}

// fill lets a lone placeholder be the whole of a parameter. Within one, a value
// is only data.
func (q filter) fill(f *filler) map[string]string {
	filled := make(map[string]string, len(q))
	for key, text := range q {
		escape := template.Query
		switch {
		case text.Lone(), key == "coords":
			escape = template.Needed
		case key == "geojsonpolygon", key == "coordinates":
			escape = template.Body(jsonType, true)
		case strings.HasSuffix(key, "Pattern"):
			escape = template.Pattern
		}
		if filled[key] = f.text(text, escape); filled[key] == "" {
			f.failf("filter.%s is empty, and would select every entity", key)
		}
	}
	return filled
}
