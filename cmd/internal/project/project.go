// Package project reads project folders, and makes a cluster hold what they
// declare.
package project

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/node"
)

// Project is a folder that has been read, and is sound in its form.
type Project struct {
	// Name is that of its folder. A cluster tells projects apart by it.
	Name string
	// Samples are the messages that it suggests trying.
	Samples []Sample
	Tests   []*ruletest.Test

	// locations has parents before their children.
	locations []*location
	byName    map[string]*location
	// others are the documents of the other kinds, which are applied after them.
	others []declaration
	// parts has the kind and the name of each location, aktor and robot.
	parts map[string]bool
	// scripts has the version of each file that a document names.
	scripts map[string]string
	// sizes has the length of each file that was read, by the path that is shown.
	sizes map[string]int
}

// loader reads through an os.Root, so that neither ".." nor a link leads out of
// the folder.
type loader struct {
	Project
	dir    string
	files  fs.FS
	aktors []*aktor
	robots map[string]place
	// tests are read last, since they name locations.
	tests    []place
	mistakes Mistakes
}

// Load reads a folder. If it is wrong, the error is [Mistakes].
func Load(dir string) (*Project, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the project folder %s: %w", dir, cause(err))
	}
	defer root.Close()
	return load(dir, root.FS())
}

func load(dir string, files fs.FS) (*Project, error) {
	l := &loader{dir: dir, files: files, robots: make(map[string]place)}
	l.Project = Project{Name: nameOf(dir), byName: make(map[string]*location), parts: make(map[string]bool)}
	if l.mistakes.add(fs.WalkDir(files, ".", l.visit)); l.mistakes != nil {
		return nil, l.mistakes
	}
	if len(l.locations)+len(l.aktors)+len(l.others) == 0 {
		return nil, fmt.Errorf("%s declares nothing: no .yaml, .yml or .json file in it has a location, an aktor, a robot or a behaviour", dir)
	}
	if err := cmp.Or(l.sortByAncestry(), l.orderAktors()); err != nil {
		return nil, err
	}
	for _, doc := range l.tests {
		l.mistakes.add(l.addTest(doc))
	}
	return &l.Project, l.mistakes.orNil()
}

func nameOf(dir string) string {
	if whole, err := filepath.Abs(dir); err == nil {
		dir = whole
	}
	return filepath.Base(dir)
}

// cause drops the system call and the path from an error.
func cause(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}

// shown returns the path by which the user knows a file of the folder.
func (l *loader) shown(name string) string { return filepath.Join(l.dir, filepath.FromSlash(name)) }

// parserOf returns nil for a file that holds no documents.
func parserOf(name string) func([]byte) ([]*yaml.Node, error) {
	switch strings.ToLower(path.Ext(name)) {
	case ".yaml", ".yml":
		return document.ParseYAML
	case ".json":
		return document.ParseJSON
	}
	return nil
}

// foreign is what an aktor in Node.js or Python brings with it.
var foreign = []string{"node_modules", "package.json", "package-lock.json", "tsconfig.json", "venv"}

// skips reports whether a file or a folder is no part of the project.
func (l *loader) skips(name string, entry fs.DirEntry) bool {
	return name != "." && (strings.HasPrefix(entry.Name(), ".") || slices.Contains(foreign, entry.Name()) || entry.IsDir() && l.holdsData(name))
}

func (l *loader) visit(name string, entry fs.DirEntry, err error) error {
	if err != nil {
		return document.InFile(l.shown(name), cause(err))
	}
	switch skipped := l.skips(name, entry); {
	case entry.IsDir() && skipped:
		return fs.SkipDir
	case entry.IsDir() && name != "." && l.isPackage(name):
		l.mistakes.add(l.addPackage(name))
		return fs.SkipDir
	case entry.IsDir() || skipped || parserOf(name) == nil:
		return nil
	}
	docs, err := l.parse(name)
	l.mistakes.add(err)
	for _, doc := range docs {
		l.mistakes.add(l.add(doc))
	}
	return nil
}

// parse returns the documents of a file that has a parser.
func (l *loader) parse(name string) (docs []place, _ error) {
	data, err := l.readFile(name)
	var roots []*yaml.Node
	if err == nil {
		roots, err = parserOf(name)(data)
	}
	if err != nil {
		return nil, document.InFile(l.shown(name), cause(err))
	}
	for _, root := range roots {
		docs = append(docs, place{name, l.shown(name), root})
	}
	return docs, nil
}

// holdsData reports whether a folder is a node's.
func (l *loader) holdsData(dir string) bool {
	has := func(name string) bool {
		_, err := fs.Stat(l.files, path.Join(dir, name))
		return err == nil
	}
	return has(node.TokenFile) || has("db") && has("node.json")
}

func (l *loader) add(doc place) error {
	if doc.node.Kind != yaml.MappingNode {
		return doc.errorf(`a document must be a mapping that starts with "kind: location"`)
	}
	// Once converted, it is known to have no repeated key and no endless alias.
	if _, err := doc.json(); err != nil {
		return err
	}
	kind, ok := doc.member("kind")
	switch {
	case !ok && path.Base(doc.file) == "manifest.json" && !l.isPackage(path.Dir(doc.file)): // a web page's, or another tool's
		return nil
	case !ok:
		if m, _, slipped := doc.slip("kind"); slipped {
			return m.unknown("a document", "kind")
		}
		return doc.errorf(`the document has no kind; add "kind: location", or move the file out of the project`)
	case kind.node.Value == "location":
		return l.addLocation(doc)
	case kind.node.Value == "aktor":
		return l.addAktor(doc)
	case kind.node.Value == "behaviour":
		return l.addBehaviour(doc)
	case kind.node.Value == "robot":
		return l.addRobot(doc)
	case kind.node.Value == "test":
		l.tests = append(l.tests, doc)
		return nil
	default:
		kinds := []string{"location", "aktor", "robot", "behaviour", "test"}
		return kind.errorf("there is no kind %q%s", kind.node.Value, document.Choices(kind.node.Value, "the kinds are", kinds))
	}
}
