package project

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dop251/goja"
	"github.com/dop251/goja/parser"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// aktor is a document of that kind. The node checks most of its fields.
type aktor struct {
	id     string
	at     place
	after  names
	params map[string]jsontext.Value
	// disabled leaves it out of the project, though it is checked.
	disabled bool
	// program is the file of the folder that its process runs, and version is that file's.
	program, version string
}

// AktorFields are the params of aktor_start.
var AktorFields = []string{
	"id", "script", "code", "config", "interpreter", "args", "env", "cwd", "node", "pinned", "after",
	"topics", "locations", "token", "maxRestarts", "timeout", "handlerTimeout", "heartbeat", "memory",
}

func (l *loader) addAktor(doc place) (err error) {
	a := &aktor{at: doc, params: make(map[string]jsontext.Value)}
	for _, m := range doc.members() {
		switch m.name() {
		case "kind", "$schema":
		case "id", "name":
			if a.id, err = m.value.text("the id"); err == nil {
				a.set("id", a.id)
			}
		case "after":
			if err = a.after.add(m, func(string) error { return nil }); err == nil {
				a.params["after"], err = json.Marshal(a.after.list, jsonopt.Classic)
			}
		case "cwd", "interpreter":
			err = l.setPath(a, m)
		case "try":
			err = l.addSamples(m.value)
		case "disabled":
			if m.value.node.ShortTag() != "!!bool" || m.value.node.Decode(&a.disabled) != nil {
				err = m.key.errorf("disabled must be true or false")
			}
		default:
			if a.params[m.name()], err = m.value.json(); !slices.Contains(AktorFields, m.name()) {
				err = m.unknown("an aktor", append([]string{"kind", "name", "try", "disabled"}, AktorFields...)...)
			}
		}
		if err != nil {
			return err
		}
	}
	if a.id == "" {
		return doc.errorf("an aktor needs an id")
	}
	if earlier := l.aktor(a.id); earlier != nil {
		return doc.errorf("the aktor %s is declared already, at %s", a.id, earlier.at)
	}
	l.aktors = append(l.aktors, a)
	return l.findScript(a)
}

// setPath starts a relative path at the document's folder. An interpreter without
// a slash is on the node's PATH.
func (l *loader) setPath(a *aktor, m member) error {
	written, err := m.value.text(m.name())
	if err == nil && !filepath.IsAbs(written) && (m.name() == "cwd" || strings.ContainsAny(written, `/\`)) {
		name, _ := m.value.scriptFile() // it is not read, and so may be outside
		written, err = filepath.Abs(l.shown(name))
	}
	a.set(m.name(), written)
	return err
}

func (a *aktor) set(name, text string) { a.params[name], _ = json.Marshal(text, jsonopt.Classic) } // any text can be written

func (l *loader) aktor(id string) *aktor {
	if i := slices.IndexFunc(l.aktors, func(a *aktor) bool { return a.id == id }); i >= 0 {
		return l.aktors[i]
	}
	return nil
}

// findScript sends JavaScript along, and gives any other file of the folder its
// full path. What is not in the folder is left to the node.
func (l *loader) findScript(a *aktor) error {
	script, ok := a.at.member("script")
	if _, inline := a.params["code"]; inline {
		return nil
	} else if !ok {
		return a.at.errorf("the aktor %s needs a script: a .js file, go:NAME, or an executable", a.id)
	}
	written, err := script.text("script")
	if err != nil || strings.HasPrefix(written, "go:") || filepath.IsAbs(written) {
		return err
	}
	name, inside := script.scriptFile()
	if !inside {
		return script.errorf("the script %s is outside the project folder; give its absolute path", written)
	}
	_, interpreted := a.params["interpreter"]
	javaScript := !interpreted && strings.EqualFold(filepath.Ext(name), ".js")
	if _, err := fs.Stat(l.files, name); err != nil && (javaScript || strings.ContainsAny(written, `/\.`)) {
		return script.errorf("cannot read the script %s: %w", l.shown(name), cause(err))
	} else if err != nil { // a command on the node's PATH
		return nil
	}
	path, err := filepath.Abs(l.shown(name))
	if a.set("script", path); err != nil || !javaScript {
		l.noteScript(name)
		a.program, a.version = name, l.scripts[name]
		return err
	}
	source, err := l.readScript(script, name)
	if err != nil {
		return err
	}
	a.set("code", string(source))
	return compile(l.shown(name), string(source))
}

// compile finds a syntax error before anything is changed.
func compile(file, source string) error {
	program, err := goja.Parse(file, source, parser.WithDisableSourceMaps)
	if err == nil {
		_, err = goja.CompileAST(program, false)
	}
	if syntax, ok := errors.AsType[*goja.CompilerSyntaxError](err); ok && syntax.File != nil {
		return document.InFile(file, document.Errorf(syntax.File.Position(syntax.Offset).Line, "%s", syntax.Message))
	} else if err != nil {
		return document.InFile(file, err)
	}
	return nil
}

// orderAktors has each aktor applied after those that it names.
func (l *loader) orderAktors() error {
	sorted, err := inOrder(l.aktors, l.aktor, func(a *aktor) (string, names) { return a.id, a.after }, "after: %s is a cycle, and no aktor can start after itself")
	var steps []declaration
	for _, a := range sorted {
		if !a.disabled {
			steps, l.parts["aktor/"+a.id] = append(steps, a.define), true
		}
	}
	l.others = append(steps, l.others...)
	return err
}

func (a *aktor) define(ctx context.Context, c Caller, o Options) ([]Change, error) {
	a.params["dry_run"], _ = json.Marshal(o.DryRun, jsonopt.Classic) // plain data
	a.set("source", o.sourceFor("aktor/"+a.id))
	var defined struct{ Change Verb }
	err := c.Call(ctx, environService, "aktor_define", a.params, &defined)
	if err == nil && defined.Change == "" && !o.DryRun && a.edited(o) {
		defined.Change, err = a.restart(ctx, c)
	}
	switch {
	case cluster.StatusOf(err).Passing():
		return nil, err
	case err != nil:
		if err = a.locate(err); o.DryRun || o.Unstarted == nil || ctx.Err() != nil {
			return nil, err
		}
		o.Unstarted(err)
		return nil, nil
	case defined.Change == "":
		return nil, nil
	}
	return []Change{{Of: a.id, Kind: "aktor", Change: defined.Change}}, nil
}

func (a *aktor) locate(err error) error {
	at := a.at
	message, ofField := strings.CutPrefix(err.Error(), "params.")
	if ofField {
		field, _, _ := strings.Cut(message, " ")
		at = at.follow(strings.TrimSuffix(field, ":"))
	}
	return at.errorf("%s", message)
}

// edited reports whether a's program has changed, of which a node has only the path.
func (a *aktor) edited(o Options) bool {
	if a.program == "" || len(o.Earlier) == 0 {
		return false
	}
	return cmp.Or(o.Earlier[len(o.Earlier)-1].scripts[a.program], a.version) != a.version
}

// restart leaves an aktor that was stopped so.
func (a *aktor) restart(ctx context.Context, c Caller) (Verb, error) {
	if state, err := stateOf(ctx, c, a.id); err != nil || state == "stopped" {
		return "", err
	}
	return Restart, c.Call(ctx, environService, "aktor_start", map[string]any{"id": a.id, "replace": true}, nil)
}

func stateOf(ctx context.Context, c Caller, id string) (string, error) {
	var held struct{ Aktors [1]struct{ State string } }
	err := c.Call(ctx, environService, "aktor_get", map[string]string{"id": id}, &held)
	return held.Aktors[0].State, err
}
