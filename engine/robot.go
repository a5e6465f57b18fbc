package engine

import (
	"encoding/json"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/trigger"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Robot is the compiled definition of a step of an assembly line. It is immutable.
type Robot struct {
	// Source is the definition, in a form that is the same for equal ones.
	Source json.RawMessage
	// Event is what it records on each item that its Trigger selects.
	Event   string
	Trigger ItemTrigger

	// Concurrency is how many items it works on at once, and Batch how many it locks.
	Concurrency, Batch int
	// Timeout bounds one attempt, of which there are 1 + Retries.
	Timeout time.Duration
	Retries int
	// Poll is how often it looks for items without being told to.
	Poll time.Duration
	// Labels, if not nil, are those of the nodes that do its work.
	Labels map[string]string

	// Its work is a Request, a Command, or else a script for Engine.RunRobot.
	Request *RobotRequest
	Command *RobotCommand
	script  *query.Code
}

// RobotCommand is work that a program does.
type RobotCommand struct {
	// Args is the program and its arguments, unless there is a Line for the shell.
	Args []string
	Line string
	Dir  string
	Env  map[string]string
}

// ParseRobot compiles a definition. An error starts with the path of its field.
func ParseRobot(definition json.RawMessage) (*Robot, error) {
	const depth = 100
	v, err := value.Parse(definition, depth)
	if errors.Is(err, value.ErrTooDeep) {
		return nil, form.TooLarge("%w", err)
	} else if err != nil {
		return nil, err
	}
	f := form.New("", v)
	r := &Robot{Source: v.Append(nil), Event: f.Get("event").Required().Text()}
	f.Get("event").Check(trigger.CheckName(r.Event))
	r.Trigger = trigger.Parse(f.Get("trigger").Required())
	f.Get("trigger").Check(r.Trigger.CheckStep(r.Event))
	r.parseWork(f.Get("work").Required())

	r.Concurrency = countOr(1, f.Get("concurrency"), 1, 1000)
	r.Batch = countOr(max(16, 2*r.Concurrency), f.Get("batch"), 1, 10_000)
	r.Retries = countOr(0, f.Get("retries"), 0, 100)
	r.Timeout = spanOr(time.Minute, f.Get("timeout"), time.Millisecond)
	r.Poll = spanOr(time.Minute, f.Get("poll"), 10*time.Millisecond)
	r.Labels = f.Get("labels").TextMap()
	if f.Err() != nil {
		return nil, f.Err()
	}
	return r, nil
}

func countOr(otherwise int, f form.Field, least, most float64) int {
	if !f.Is(value.KindNumber) {
		return otherwise
	}
	n := f.Value.Float()
	if n > most {
		f.Check(form.TooLarge("may be at most %g", most))
	} else if n < least || n != math.Trunc(n) {
		f.Failf("must be a whole number from %g to %g", least, most)
	}
	return int(n)
}

func spanOr(otherwise time.Duration, f form.Field, least time.Duration) time.Duration {
	const most = 365 * 24 * time.Hour
	if !f.Present {
		return otherwise
	}
	d, err := time.ParseDuration(f.Value.Text())
	if err != nil || d < least || d > most {
		f.Failf(`must be a duration such as "30s", from %s to a year`, least)
	}
	return d
}

func (r *Robot) parseWork(f form.Field) {
	code, request, command := f.Get("code"), f.Get("request"), f.Get("command")
	switch {
	case code.Present:
		f.Only("code", "libraries")
		r.script = parseWorkScript(code, f)
	case request.Present:
		f.Only("request")
		r.Request = parseWorkRequest(request)
	case command.Present:
		f.Only("command", "dir", "env")
		r.Command = parseWorkCommand(command, f)
	default:
		f.Failf(`needs one of "code", "request" and "command"`)
	}
}

func parseWorkCommand(f, work form.Field) *RobotCommand {
	c := &RobotCommand{Dir: work.Get("dir").Text(), Env: work.Get("env").TextMap()}
	if f.Value.Kind() == value.KindString {
		c.Line = strings.TrimSpace(f.Text())
	} else {
		for _, word := range f.Items() {
			if !word.Value.Scalar() || word.Value.Kind() == value.KindNull {
				word.Failf("must be text")
			}
			c.Args = append(c.Args, word.Value.Text())
		}
	}
	if c.Line == "" && (len(c.Args) == 0 || c.Args[0] == "") {
		f.Failf("must name a program")
	}
	for name := range c.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") {
			work.Get("env").Failf("%q is no name of a variable", name)
		}
	}
	return c
}
