package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// RobotResult is what a robot has made of an item.
type RobotResult struct {
	Outcome ItemOutcome     `json:"outcome"`
	Details json.RawMessage `json:"details,omitempty"`
	// Types, if not nil, replace the item's. Data is for Engine.PatchItemData.
	Types []string        `json:"types,omitzero"`
	Data  json.RawMessage `json:"data,omitempty"`
	// Items are others to put.
	Items []NewItem `json:"items,omitempty"`
}

// NewItem is an item that work adds.
type NewItem struct {
	ID    string          `json:"id"`
	Types []string        `json:"types,omitzero"`
	Data  json.RawMessage `json:"data,omitempty"`
}

// RobotFailure returns the result that gives an error as its reason.
func RobotFailure(err error) RobotResult {
	return RobotResult{Outcome: OutcomeFailure, Details: value.String(err.Error()).Append(nil)}
}

// resultStart matches an object up to its first field, if that is one of a result.
const resultStart = `\{\s*['"]?(outcome|details|data|types|items)['"]?\s*:`

var resultInOutput = regexp.MustCompile(`(?m)^` + resultStart)

// ReadRobotOutput reads what a command has printed: a JSON object is a result,
// and anything else is the details as text. What was meant for a result and is
// none is an error, or a failure in it would pass for a success.
func (e *Engine) ReadRobotOutput(output string) (RobotResult, error) {
	output = strings.TrimPrefix(output, "\ufeff")
	switch v, err := value.Parse([]byte(output), e.limits.Depth); {
	case errors.Is(err, value.ErrTooDeep):
		return RobotResult{}, fmt.Errorf("the output: %w", err)
	case err == nil && v.Kind() == value.KindObject:
		return readResult(v)
	case err != nil && resultInOutput.MatchString(output):
		return RobotResult{}, fmt.Errorf("the output has a result, but is not one JSON object; print all else to standard error: %w", err)
	case output == "":
		return readResult(value.Value{})
	default:
		return readResult(value.String(output))
	}
}

// ReadRobotResponse reads the response to a RobotRequest that has succeeded.
func (e *Engine) ReadRobotResponse(response json.RawMessage) (RobotResult, error) {
	v, err := e.parse("the response", response)
	if err != nil {
		return RobotResult{}, err
	}
	return readResult(v.Without("status"))
}

// readResult takes whatever has no meaning of its own for the details.
func readResult(v value.Value) (RobotResult, error) {
	r := RobotResult{Outcome: OutcomeSuccess}
	if err := checkResultSize(v); err != nil {
		return r, err
	}
	if v.Kind() != value.KindObject {
		r.Details = orNothing(v)
		return r, nil
	}
	f := form.New("result", v)
	if outcome := f.Get("outcome"); outcome.Present {
		if r.Outcome = ItemOutcome(outcome.Text()); r.Outcome != OutcomeSuccess && r.Outcome != OutcomeFailure {
			outcome.Failf("must be %q or %q", OutcomeSuccess, OutcomeFailure)
		}
	}
	r.Types, r.Data = readChange(f)
	for _, item := range f.Get("items").Items() {
		item.Only("id", "types", "data")
		if id := item.Get("id").Required(); id.Value.Kind() != value.KindNumber {
			id.Is(value.KindString)
		}
		added := NewItem{ID: item.Get("id").Value.Text()}
		added.Types, added.Data = readChange(item)
		r.Items = append(r.Items, added)
	}
	details := v.Without("outcome").Without("types").Without("data").Without("items")
	if len(details.Without("details").Members()) == 0 {
		details = f.Get("details").Value
	}
	r.Details = orNothing(details)
	return r, f.Err()
}

// checkResultSize keeps a result well within what one write can hold.
func checkResultSize(v value.Value) error {
	const most = 8 << 20
	if len(v.AppendUpTo(nil, most)) > most {
		return form.TooLarge("the result is larger than %d bytes", most)
	}
	return nil
}

func readChange(f form.Field) (types []string, data json.RawMessage) {
	if f.Get("types").Present {
		types = append([]string{}, f.Get("types").Texts()...)
	}
	if f.Get("data").Is(value.KindObject) {
		data = f.Get("data").Value.Append(nil)
	}
	return types, data
}
