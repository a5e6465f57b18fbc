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

	"github.com/troupe-run/troupe/internal/document"
	"github.com/troupe-run/troupe/internal/node"
)

// Project is a folder that has been read, and is sound in its form.
type Project struct {
	// Samples are the messages that it suggests trying.
	Samples []Sample
	// locations has parents before their children.
	locations []*location
	// others are the documents of the other kinds, which are applied after them.
	others []declaration
}

// loader reads through an os.Root, so that neither ".." nor a link leads out of
// the folder.
type loader struct {
	Project
	dir    string
	files  fs.FS
	byName map[string]*location
	aktors []*aktor
	robots map[string]place
}

// Load reads a folder. An error names the file and the line.
func Load(dir string) (*Project, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the project folder %s: %w", dir, cause(err))
	}
	defer root.Close()
	return load(dir, root.FS())
}

func load(dir string, files fs.FS) (*Project, error) {
	l := &loader{dir: dir, files: files, byName: make(map[string]*location), robots: make(map[string]place)}
	if err := fs.WalkDir(files, ".", l.visit); err != nil {
		return nil, err
	}
	if len(l.locations)+len(l.aktors)+len(l.others) == 0 {
		return nil, fmt.Errorf("%s declares nothing: it has no .yaml, .yml or .json file with a document", dir)
	}
	return &l.Project, cmp.Or(l.sortByAncestry(), l.orderAktors())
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

var parsers = map[string]func([]byte) ([]*yaml.Node, error){
	".yaml": document.ParseYAML, ".yml": document.ParseYAML, ".json": document.ParseJSON,
}

// foreign is what an aktor in Node.js or Python brings with it.
var foreign = []string{"node_modules", "package.json", "package-lock.json", "tsconfig.json", "venv"}

func (l *loader) visit(name string, entry fs.DirEntry, err error) error {
	if err != nil {
		return document.InFile(l.shown(name), cause(err))
	}
	hidden := name != "." && (strings.HasPrefix(entry.Name(), ".") || slices.Contains(foreign, entry.Name()))
	parse := parsers[strings.ToLower(path.Ext(name))]
	switch {
	case entry.IsDir() && (hidden || name != "." && l.holdsData(name)):
		return fs.SkipDir
	case entry.IsDir() && name != "." && l.manifestIn(name) != "":
		return cmp.Or(l.addPackage(name), fs.SkipDir)
	case entry.IsDir() || hidden || parse == nil:
		return nil
	}
	data, err := fs.ReadFile(l.files, name)
	var roots []*yaml.Node
	if err == nil {
		roots, err = parse(data)
	}
	if err != nil {
		return document.InFile(l.shown(name), cause(err))
	}
	for _, root := range roots {
		if err := l.add(place{name, l.shown(name), root}); err != nil {
			return err
		}
	}
	return nil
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
	case !ok:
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
		return kind.errorf("this version of Troupe cannot apply the kind %q; it has location, aktor, robot and behaviour", kind.node.Value)
	default:
		return kind.errorf("there is no kind %q; it must be location, aktor, robot or behaviour", kind.node.Value)
	}
}
