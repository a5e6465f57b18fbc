package rule

import (
	"slices"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// WithoutScriptFields returns a rule whose actions and conditions have no field
// "script". Rulio passes over one, so it cannot be refused. But in a project
// folder it names a file, so a rule that kept it could not be exported and applied.
func WithoutScriptFields(rule value.Value) value.Value {
	return dropScriptsUnder(rule, "condition", "action", "actions")
}

func dropScriptsUnder(object value.Value, keys ...string) value.Value {
	for _, m := range object.Members() {
		if slices.Contains(keys, m.Key) {
			object = object.With(m.Key, dropScripts(m.Value))
		}
	}
	return object
}

// dropScripts takes an action, a condition, or a list of either.
func dropScripts(v value.Value) value.Value {
	if v.Kind() == value.KindArray {
		items := make([]value.Value, len(v.Members()))
		for i, item := range v.Members() {
			items[i] = dropScripts(item.Value)
		}
		return value.Array(items...)
	}
	// One that is alone is left for Parse to refuse: the empty condition always holds.
	if len(v.Members()) > 1 {
		v = v.Without("script")
	}
	return dropScriptsUnder(v, "and", "or", "not")
}
