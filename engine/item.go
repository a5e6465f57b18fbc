package engine

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/trigger"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Items go through the steps of an assembly line. The engine says which are
// ready for a step; storing them is left to the caller.
type (
	// ItemTrigger selects items by their ids, types and events.
	ItemTrigger = trigger.Trigger
	// ItemOutcome is how an event of an item ended.
	ItemOutcome = trigger.Outcome
	// ItemState is all that an ItemTrigger can ask of an item, but for its id.
	ItemState = trigger.State
	// ItemIndex answers triggers at a cost that does not follow the number of items.
	ItemIndex = trigger.Index
	// ItemSelection is an ItemTrigger for one who may see only some items.
	ItemSelection = trigger.Selection
	// ItemView is a selection that an ItemIndex keeps current.
	ItemView = trigger.View
)

// The outcomes. OutcomeWithdrawn takes back the events of its name before it.
const (
	OutcomeSuccess   = trigger.Success
	OutcomeFailure   = trigger.Failure
	OutcomeWithdrawn = trigger.Withdrawn
)

// storedDepth is the nesting of JSON that was checked before it was stored,
// perhaps against a limit that has been lowered since.
const storedDepth = 10_000

// ParseTrigger reads a trigger, called name in errors.
func (e *Engine) ParseTrigger(name string, data json.RawMessage) (ItemTrigger, error) {
	v, err := e.parse(name, data)
	if err != nil {
		return ItemTrigger{}, err
	}
	f := form.New(name, v)
	t := trigger.Parse(f)
	return t, f.Err()
}

// CheckItemName says what is wrong with an item's id or type, or with the name
// of an event. It is called what in the error.
func CheckItemName(what, name string) error {
	if err := trigger.CheckName(name); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

// ItemEventType returns the name of an item's event as one level of a topic.
func ItemEventType(event string) string {
	level, _ := template.Level("", "", value.String(event)) // a name is not empty
	return level
}

// ItemData returns an item's data in a form that is the same for equal objects.
func (e *Engine) ItemData(data json.RawMessage) (json.RawMessage, error) {
	v, err := e.parse("data", data)
	return v.Append(nil), err
}

// PatchItemData is ItemData of data with the members of a patch in place of its
// own. A member that is null in the patch is removed.
func (e *Engine) PatchItemData(data, patch json.RawMessage) (json.RawMessage, error) {
	changes, err := e.parse("data", patch)
	if err != nil {
		return nil, err
	}
	held, err := value.Parse(data, storedDepth)
	members := slices.DeleteFunc(slices.Concat(held.Members(), changes.Members()), func(m value.Member) bool {
		change, changed := changes.Get(m.Key)
		return changed && change.Kind() == value.KindNull
	})
	return value.Object(members...).Append(nil), err
}

// ItemDetails returns the details of an event as compact JSON, or nil for none.
func (e *Engine) ItemDetails(details json.RawMessage) (json.RawMessage, error) {
	if len(details) == 0 {
		return nil, nil
	}
	v, err := parseJSON("details", details, e.limits.Depth)
	if err != nil {
		return nil, err
	}
	return orNothing(v), nil
}

func orNothing(v value.Value) json.RawMessage {
	if v.Kind() == value.KindNull {
		return nil
	}
	return v.Append(nil)
}
