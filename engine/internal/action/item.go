package action

import (
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// parseItem compiles the item action into the request that it stands for.
func (s *Send) parseItem(p form.Field) {
	p.Only("id", "types", "data", "event", "outcome", "details")
	p.Get("id").Required()
	if types := p.Get("types"); !isPlaceholder(types) {
		types.Is(value.KindArray)
	}
	if data := p.Get("data"); !isPlaceholder(data) {
		data.Is(value.KindObject)
	}
	event, outcome := p.Get("event"), p.Get("outcome")
	if event.Is(value.KindString); outcome.Present || p.Get("details").Present {
		event.Required()
	}
	if text := outcome.Text(); outcome.Present && !isPlaceholder(outcome) && text != "success" && text != "failure" {
		outcome.Failf(`must be "success" or "failure"`)
	}

	s.fixed.Type, s.fixed.Name = "request", "item_put"
	s.target, _ = template.Parse("service/items") // it has no placeholder to be wrong
	s.parseParams(p)
}

func isPlaceholder(f form.Field) bool {
	return f.Value.Kind() == value.KindString && strings.HasPrefix(f.Text(), "${")
}
