package project

import (
	"io/fs"
	"path"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// The fields that lead from a rule to its actions and conditions, and from a
// condition to its parts. Elsewhere, as in a pattern, "script" is only data.
var (
	scriptHolders  = []string{"condition", "action", "actions"}
	conditionParts = []string{"and", "or", "not"}
)

// withScripts returns a copy of a rule or one of its parts, in which each
// "script: FILE" has become the "code" in that file. It looks into the fields
// that are named.
func (l *loader) withScripts(p place, fields []string) (place, error) {
	copied := &yaml.Node{Kind: p.node.Kind, Line: p.node.Line}
	switch p.node.Kind {
	case yaml.SequenceNode:
		for _, item := range p.list() {
			item, err := l.withScripts(item, fields)
			if err != nil {
				return p, err
			}
			copied.Content = append(copied.Content, item.node)
		}
	case yaml.MappingNode:
		for _, m := range p.members() {
			var err error
			if slices.Contains(fields, m.name()) {
				m.value, err = l.withScripts(m.value, conditionParts)
			} else if m.name() == "script" && slices.Equal(fields, conditionParts) {
				m, err = l.code(p, m.value)
			}
			if err != nil {
				return p, err
			}
			copied.Content = append(copied.Content, m.key.node, m.value.node)
		}
	default:
		return p, nil
	}
	return p.at(copied), nil
}

func (l *loader) code(holder, script place) (member, error) {
	if _, ok := holder.member("code"); ok {
		return member{}, script.errorf(`give either "code" or "script", not both`)
	}
	written, err := script.text("script")
	if err != nil {
		return member{}, err
	}
	name, inside := script.scriptFile()
	if !inside {
		return member{}, script.errorf("the script %s is outside the project folder", written)
	}
	source, err := l.readScript(script, name)
	if err != nil {
		return member{}, err
	}
	text := func(value string) place {
		return script.at(&yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: value})
	}
	return member{text("code"), text(string(source))}, nil
}

func (l *loader) readScript(script place, name string) ([]byte, error) {
	l.noteScript(name)
	source, err := l.readFile(name)
	if err != nil {
		return nil, script.errorf("cannot read the script %s: %w", l.shown(name), cause(err))
	}
	if source, err = document.Text(source); err != nil {
		return nil, document.InFile(l.shown(name), err)
	}
	return source, nil
}

func (l *loader) noteScript(name string) {
	if l.scripts == nil {
		l.scripts = make(map[string]string)
	}
	l.scripts[name] = l.version(name)
}

// scriptFile returns the file of the folder that p names, from its own.
func (p place) scriptFile() (name string, inside bool) {
	written := strings.ReplaceAll(p.node.Value, `\`, "/")
	name = path.Join(path.Dir(p.file), written)
	return name, !path.IsAbs(written) && fs.ValidPath(name)
}
