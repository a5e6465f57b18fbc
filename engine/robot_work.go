package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/script"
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

var (
	resultInOutput = regexp.MustCompile(`(?m)^` + resultStart)
	resultInScript = regexp.MustCompile(resultStart)
)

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
	switch rest := v.Without("outcome").Without("types").Without("data").Without("items"); {
	case len(rest.Without("details").Members()) == 0:
		r.Details = orNothing(f.Get("details").Value)
	default:
		r.Details = rest.Append(nil)
	}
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

// parseWorkScript has a script hand its item back when it ends. A try statement
// has the value of its first block, and this one moves no line.
func parseWorkScript(f, options form.Field) *query.Code {
	code := query.ParseCode(f, options)
	var err error
	code.Program, err = script.Compile(f.Path, "try {"+code.Source+"\n} finally { Env.out(item) }")
	if f.Check(err); err == nil && hasResultAsBlock(code.Source) {
		f.Failf(`JavaScript takes a "{" that starts a statement for a block; put the result in parentheses, as in ({outcome: "failure"})`)
	}
	return code
}

// hasResultAsBlock finds {outcome: "failure"} where it is a block with a label,
// whose value is only "failure". An object, a pattern, a string and a comment
// can all take one more field, and a block cannot.
func hasResultAsBlock(source string) bool {
	widened := resultInScript.ReplaceAllStringFunc(source, func(start string) string { return "{_:{}," + start[1:] })
	_, err := script.Compile("", widened)
	return err != nil && !errors.Is(err, script.ErrLimit)
}

// onItem returns a step in which an item is bound. Its location is thrown away,
// and only ctx limits how long it waits.
func (e *Engine) onItem(ctx context.Context, name string, item json.RawMessage) (*host, value.Value, error) {
	v, err := value.Parse(item, storedDepth)
	tx := e.Location(name).Begin(ctx, Caller{})
	tx.deadline = time.Now().AddDate(1, 0, 1)
	return &host{firing: tx.direct(), bindings: match.Bindings{{Key: "?item", Value: v}}}, v, err
}

// RunRobot runs the script of the robot with a name. What the script does to
// the data and the types of its item is part of the result.
func (e *Engine) RunRobot(ctx context.Context, name string, r *Robot, item json.RawMessage) (RobotResult, error) {
	h, before, err := e.onItem(ctx, name, item)
	if err != nil {
		return RobotResult{}, err
	}
	ran, err := h.run(r.script)
	if err != nil {
		return RobotResult{}, err
	}
	result, err := readResult(ran.Value)
	if err != nil || h.out == nil {
		return result, err
	}
	return withEdits(result, form.New("item", before), form.New("item", *h.out))
}

// withEdits adds only what differs, so that it undoes nothing of what another
// robot has done to the item meanwhile.
func withEdits(r RobotResult, before, after form.Field) (RobotResult, error) {
	if types, _ := readChange(after); r.Types == nil && !after.Get("types").Value.Equal(before.Get("types").Value) {
		r.Types = types
	}
	was, is := before.Get("data").Value, after.Get("data").Value
	var patch []value.Member
	for _, m := range was.Members() {
		if _, kept := is.Get(m.Key); !kept {
			patch = append(patch, value.Member{Key: m.Key})
		}
	}
	for _, m := range is.Members() {
		if old, _ := was.Get(m.Key); !old.Equal(m.Value) {
			patch = append(patch, m)
		}
	}
	if len(patch) > 0 {
		returned, _ := value.Parse(r.Data, storedDepth) // null if there is none
		r.Data = value.Object(append(patch, returned.Members()...)...).Append(nil)
	}
	return r, cmp.Or(after.Err(), checkResultSize(is))
}
