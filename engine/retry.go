package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// workDepth is how much deeper than its event a work tree nests.
const workDepth = 10

// Retry takes a tree from [Tx.Work] and runs the nodes that are not complete.
// The tree carries its rules, so they run as the caller's own.
func (tx *Tx) Retry(work json.RawMessage) (*Result, error) {
	if tx.caller.Untrusted {
		return nil, errors.New("work: only a caller who may add rules may retry")
	}
	v, err := value.Parse(work, tx.engine.limits.Depth+workDepth)
	if err != nil {
		return nil, fmt.Errorf("work: %w", err)
	}
	root := form.New("work", v)
	event := root.Get("event").Required()
	if event.Is(value.KindObject); root.Err() != nil {
		return nil, root.Err()
	}
	if !complete(root).done {
		return tx.ingest(event.Value, "", tx.caller.Author)
	}

	result := &Result{event: event.Value}
	for _, item := range root.Get("values").Items() {
		result.Values = append(result.Values, item.Value.Append(nil))
	}
	for _, node := range root.Get("children").Items() {
		result.firings = append(result.firings, tx.readFiring(node, result))
	}
	if root.Err() != nil {
		return nil, root.Err()
	}
	for _, f := range result.firings {
		f.run()
	}
	return result, nil
}

func (tx *Tx) readFiring(node form.Field, result *Result) *firing {
	rule := node.Get("rule").Required()
	// The rule may have expired since, but the event came in time.
	entry, err := tx.compile(rule.Get("id").Text(), rule.Value.Without("expires"), tx.caller.Author)
	f := &firing{tx: tx, result: result, entry: entry, matcher: tx.matcher()}
	if node.Check(err); err != nil {
		return f
	}
	if !complete(node).done {
		if trigger := entry.Rule.Stream; trigger != nil && trigger.Plan().Stateful {
			f.err = errUnkept
			return f
		}
		f.trigger()
		return f
	}
	for _, child := range node.Get("children").Items() {
		t := trial{progress: complete(child), bindings: readBindings(child)}
		for _, leaf := range child.Get("children").Items() {
			t.steps = append(t.steps, step{
				progress: complete(leaf),
				bindings: readBindings(leaf),
				action:   action.Parse(leaf.Get("action").Required()),
				value:    leaf.Get("value").Value,
			})
		}
		f.trials = append(f.trials, t)
	}
	return f
}

func complete(node form.Field) progress {
	return progress{done: node.Get("disposition").Get("status").Text() == "complete"}
}

func readBindings(node form.Field) match.Bindings {
	bindings := node.Get("bindings")
	bindings.Is(value.KindObject)
	return slices.Clone(bindings.Value.Members())
}
