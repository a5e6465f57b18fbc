package project

import (
	"context"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// robot is a document of that kind.
type robot struct {
	name       string
	doc        place
	definition map[string]jsontext.Value
}

var robotFields = []string{"event", "trigger", "work", "concurrency", "batch", "timeout", "poll", "retries", "labels"}

func (l *loader) addRobot(doc place) (err error) {
	r := &robot{doc: doc, definition: make(map[string]jsontext.Value)}
	if r.name, err = l.robotName(doc); err != nil {
		return err
	}
	for _, m := range doc.members() {
		switch name := m.name(); {
		case name == "kind" || name == "name" || name == "$schema":
		case name == "work":
			r.definition[name], err = l.work(m.value)
		case slices.Contains(robotFields, name):
			r.definition[name], err = m.value.json()
		default:
			err = m.unknown("a robot", append([]string{"kind", "name"}, robotFields...)...)
		}
		if err != nil {
			return err
		}
	}
	source, err := json.Marshal(r.definition, jsonopt.Classic)
	if err == nil {
		_, err = engine.ParseRobot(source)
	}
	if err != nil {
		return r.locate(err)
	}
	l.others, l.parts["robot/"+r.name] = append(l.others, r.define), true
	return nil
}

func (l *loader) robotName(doc place) (string, error) {
	at, err := doc.needs("a robot", "name")
	if err != nil {
		return "", err
	}
	name, err := at.address("the name")
	if err != nil {
		return "", err
	}
	if earlier, taken := l.robots[name]; taken {
		return "", at.errorf("there is a robot %s already, at %s", name, earlier)
	}
	l.robots[name] = at
	return name, nil
}

// work reads a script from its file, and gives a command its folder in full.
func (l *loader) work(at place) (jsontext.Value, error) {
	at, err := l.withScripts(at, conditionParts)
	if err != nil {
		return nil, err
	}
	data, err := at.json()
	dir, relative := l.commandDir(at)
	if err != nil || !relative {
		return data, err
	}
	if dir, err = filepath.Abs(l.shown(dir)); err != nil {
		return nil, err
	}
	var fields map[string]jsontext.Value
	if err := json.Unmarshal(data, &fields, jsonopt.Classic); err != nil {
		return nil, err
	}
	fields["dir"], _ = json.Marshal(dir, jsonopt.Classic) // a string
	return json.Marshal(fields, jsonopt.Classic)
}

// commandDir returns where a command runs, if that depends on where the project
// is: its dir, or else the document's folder if it names a file there.
func (l *loader) commandDir(work place) (dir string, relative bool) {
	here := path.Dir(work.file)
	if given, ok := work.member("dir"); ok {
		return path.Join(here, given.node.Value), given.node.Value != "" && !filepath.IsAbs(given.node.Value)
	}
	command, ok := work.member("command")
	if !ok {
		return "", false
	}
	for _, part := range command.list() {
		for _, word := range append(strings.Fields(part.node.Value), part.node.Value) {
			if info, err := fs.Stat(l.files, path.Join(here, word)); err == nil && !info.IsDir() && !path.IsAbs(word) {
				return here, true
			}
		}
	}
	return "", false
}

func (r *robot) define(ctx context.Context, c Caller, o Options) ([]Change, error) {
	address := "robot/" + r.name
	params := map[string]any{"dry_run": o.DryRun, "source": o.sourceFor(address)}
	for name, v := range r.definition {
		params[name] = v
	}
	var defined struct{ Change Verb }
	switch err := c.Call(ctx, address, "define", params, &defined); {
	case cluster.StatusOf(err).Passing():
		return nil, err
	case err != nil:
		return nil, r.locate(err)
	case defined.Change != Add && defined.Change != Update:
		return nil, nil
	}
	return []Change{{Of: address, Kind: "robot", Change: defined.Change}}, nil
}

// locate puts the file and the line before an error that starts with its field.
func (r *robot) locate(err error) error {
	field, _, _ := strings.Cut(err.Error(), ": ")
	at, message := r.doc.follow(field).suggest(err.Error())
	return located{fmt.Errorf("%s: robot %s: %s", at.orScript(message), r.name, message)}
}
