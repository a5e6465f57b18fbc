package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/script"
	"github.com/troupe-run/troupe/engine/internal/value"
)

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

var resultInScript = regexp.MustCompile(resultStart)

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
