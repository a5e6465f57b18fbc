package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// RobotRequest is work that whoever has an address does.
type RobotRequest struct {
	Address, Name string
	params        *template.JSON
	addItem       bool
}

func parseWorkRequest(f form.Field) *RobotRequest {
	if f.Value.Kind() == value.KindString {
		f.Value = value.Object(value.Member{Key: "address", Value: f.Value})
	}
	f.Only("address", "name", "params")
	r := &RobotRequest{Address: f.Get("address").Required().Text(), Name: "work"}
	if name := f.Get("name"); name.Present {
		if r.Name = name.Text(); r.Name == "" || strings.ContainsAny(r.Name, "/+#\x00") {
			name.Failf(`must not be empty, or hold "/", "+" or "#"`)
		}
	}
	for _, fixed := range []form.Field{f.Get("address"), f.Get("name")} {
		if strings.Contains(fixed.Text(), "${") {
			fixed.Failf(`cannot have a placeholder; only "params" are filled in`)
		}
	}
	params := f.Get("params")
	if !params.Is(value.KindObject) {
		params.Value = value.Object()
	}
	filled, err := template.ParseJSON(params.Value)
	params.Check(err)
	names := filled.Names()
	for _, name := range names {
		params.Check(checkItemPath(name))
	}
	r.params, r.addItem = &filled, len(names) == 0
	return r
}

// itemFields are those of an item as work sees it.
var itemFields = []string{"id", "types", "data", "version", "lastModified", "events", "earlier"}

// checkItemPath refuses a placeholder that would be null for every item.
func checkItemPath(name string) error {
	path := strings.Split(strings.TrimSuffix(name, "?"), ".")
	if path[0] != "item" {
		return fmt.Errorf("${%s} can never have a value; a robot has only its item, as in ${item.id} or ${item.data.path}", name)
	}
	if len(path) > 1 {
		if field, _, _ := strings.Cut(path[1], "__"); !slices.Contains(itemFields, field) { // "__" starts a derived name
			return fmt.Errorf("${%s} can never have a value; an item has no %q, and its fields are %s", name, field, strings.Join(itemFields, ", "))
		}
	}
	return nil
}

// RobotParams returns the params of a robot's request for an item.
func (e *Engine) RobotParams(ctx context.Context, name string, r *RobotRequest, item json.RawMessage) (json.RawMessage, error) {
	h, v, err := e.onItem(ctx, name, item)
	if err != nil {
		return nil, err
	}
	params, err := r.params.Fill(scope{h.firing, h.bindings})
	if r.addItem {
		params = params.With("item", v)
	}
	return params.Append(nil), err
}
