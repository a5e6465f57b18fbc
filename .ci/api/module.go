package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// suffix ends the name of a stored export, in which a dot stands for each slash.
const suffix = ".txt"

// module is a checkout whose public packages have been loaded.
type module struct {
	path   string
	public map[string]*types.Package // by folder
	known  map[string]*types.Package // by import path: the public ones, and all that they mention
}

func loadModule(dir string) (*module, error) {
	listed, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedFiles}, "./...")
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, p := range listed {
		if p.Name != "main" && len(p.GoFiles) > 0 && !isInternal(p.PkgPath) {
			paths = append(paths, p.PkgPath)
		}
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, paths...)
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("the packages do not compile")
	}
	m := &module{public: make(map[string]*types.Package), known: make(map[string]*types.Package)}
	for _, p := range loaded {
		m.path = p.Module.Path
		m.public[strings.TrimPrefix(p.PkgPath, m.path+"/")] = p.Types
		m.remember(p.Types)
	}
	return m, nil
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

func (m *module) remember(p *types.Package) {
	if m.known[p.Path()] != nil {
		return
	}
	m.known[p.Path()] = p
	for _, imported := range p.Imports() {
		m.remember(imported)
	}
}

// Import implements types.Importer. Both sides of a comparison get the same
// packages, each of which is either not ours or is compared in its own turn.
func (m *module) Import(path string) (*types.Package, error) {
	p := m.known[path]
	if p == nil {
		return nil, fmt.Errorf("no public package mentions %s any more", path)
	}
	p.MarkComplete() // it has all that the public packages mention, which is all that is needed
	return p, nil
}

// store writes the export of each public package into a folder.
func (m *module) store(dir string) error {
	for folder, p := range m.public {
		source, err := export(m.path, p)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, strings.ReplaceAll(folder, "/", ".")+suffix), source, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// compare returns the incompatible changes since the exports in a folder, and
// also the additions to the closed packages.
func (m *module) compare(dir string, closed []string) (problems []string, err error) {
	stored, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, file := range stored {
		folder := strings.ReplaceAll(strings.TrimSuffix(file.Name(), suffix), ".", "/")
		if m.public[folder] == nil {
			problems = append(problems, folder+": the package was removed")
			continue
		}
		changes, err := m.changes(filepath.Join(dir, file.Name()), m.public[folder])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", folder, err)
		}
		for _, change := range changes {
			if !change.Compatible {
				problems = append(problems, folder+": "+change.Message)
			} else if slices.Contains(closed, folder) {
				problems = append(problems, folder+" must export nothing new: "+change.Message)
			}
		}
	}
	return problems, nil
}

func (m *module) changes(file string, p *types.Package) ([]apidiff.Change, error) {
	released, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	present, err := export(m.path, p)
	if err != nil {
		return nil, err
	}
	before, err := m.check(p.Path(), file, released)
	if err != nil {
		return nil, err
	}
	after, err := m.check(p.Path(), "present", present)
	if err != nil {
		return nil, err
	}
	return apidiff.Changes(before, after).Changes, nil
}

// check makes a package of an export.
func (m *module) check(path, name string, source []byte) (*types.Package, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, name, source, 0)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: m, IgnoreFuncBodies: true}).Check(path, positions, []*ast.File{file}, nil)
}
