// Package export writes what a cluster holds as a project folder.
package export

import (
	"context"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Options say what is exported, and who hears of it.
type Options struct {
	// NoFacts leaves all facts out, but those that turn rules on and off.
	NoFacts bool
	// Progress is told before each thing how many of its kind are done.
	Progress func(kind string, done, all int)
	// Note is told of what is left out or will not be as it was.
	Note func(text string)
}

// Counts are of the things that were written.
type Counts struct{ Locations, Aktors, Robots, Behaviours int }

type exporter struct {
	Options
	ctx    context.Context
	caller project.Caller
	folder *folder
}

// Write fills a folder that is new, or empty but for hidden files. If it fails,
// it takes back what it wrote.
func Write(ctx context.Context, c project.Caller, dir string, o Options) (n Counts, err error) {
	e := &exporter{Options: o, ctx: ctx, caller: c}
	var who struct{ Role cluster.Role }
	if err := e.call("service/cluster", "whoami", nil, &who); err != nil {
		return n, err
	}
	if e.folder, err = openFolder(dir); err != nil {
		return n, err
	}
	defer func() { e.folder.close(err == nil && n != Counts{}) }()
	if n.Locations, err = e.locations(); err != nil {
		return n, err
	}
	if n.Robots, err = e.robots(); err != nil {
		return n, err
	}
	if who.Role != cluster.System {
		e.Note("aktors and behaviours are left out, since only system may read them")
		return n, nil
	}
	if n.Aktors, err = e.aktors(); err != nil {
		return n, err
	}
	n.Behaviours, err = e.behaviours()
	return n, err
}

// object is one of JSON, whose values are kept as they came.
type object map[string]jsontext.Value

func raw[T any](v T) jsontext.Value {
	data, _ := json.Marshal(v, jsonopt.Classic) // plain data
	return data
}

func (o object) text(name string) (text string) {
	_ = json.Unmarshal(o[name], &text, jsonopt.Classic) // what is no text is empty
	return text
}

func (e *exporter) call(address, name string, params object, result any) error {
	if params == nil {
		params = object{}
	}
	return e.caller.Call(e.ctx, address, name, params, result)
}

// each writes the things of a kind. It passes over those that a behaviour brings
// with it, and those that are deleted meanwhile.
func (e *exporter) each(kind string, names []string, write func(name string) error) (written int, _ error) {
	for i, name := range names {
		if e.Progress(kind, i, len(names)); strings.HasPrefix(name, "behaviour/") {
			continue
		}
		switch err := write(name); cluster.StatusOf(err) {
		case cluster.StatusSuccess:
			written++
		case cluster.StatusNotFound, cluster.StatusNoSuchAktor:
			e.Note(fmt.Sprintf("the %s %s is left out: %v", kind, name, err))
		default:
			return written, fmt.Errorf("cannot export the %s %s: %w", kind, name, err)
		}
	}
	return written, nil
}

func (e *exporter) robots() (int, error) {
	var line struct{ Robots []struct{ Name string } }
	if err := e.call("service/items", "line", nil, &line); err != nil {
		return 0, err
	}
	var names []string
	for _, r := range line.Robots {
		names = append(names, r.Name)
	}
	return e.each("robot", names, func(name string) error {
		var held struct {
			Robot  object
			Paused bool
		}
		if err := e.call("robot/"+name, "describe", nil, &held); err != nil {
			return err
		}
		if held.Paused {
			e.Note(fmt.Sprintf("the robot %s is paused, and on another cluster it will run", name))
		}
		held.Robot["kind"], held.Robot["name"] = raw("robot"), raw(name)
		return e.folder.writeDocument(e.folder.claim("robots", name)+".yaml", held.Robot, "kind", "name", "event", "trigger", "work")
	})
}
