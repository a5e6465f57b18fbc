package project

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

const behaviours = "service/behaviours"

// Behaviour is a package that has been read from a folder. The node checks its manifest.
type Behaviour struct {
	Name, Version string
	Manifest      jsontext.Value
	// Files are by their path in the package.
	Files map[string][]byte

	at place
}

// File is one of a Behaviour, as the repository lists it.
type File struct {
	SHA256 string `json:"sha256"`
	Size   int    `json:"size"`
}

// manifestNames are those that the manifest in a package's folder may have.
var manifestNames = []string{"behaviour.yaml", "behaviour.yml", "behaviour.json", "manifest.yaml", "manifest.yml", "manifest.json"}

func (l *loader) manifestIn(dir string) string {
	for _, name := range manifestNames {
		if _, err := fs.Stat(l.files, path.Join(dir, name)); err == nil {
			return path.Join(dir, name)
		}
	}
	return ""
}

// isPackage reports whether a project's subfolder is one. Web pages and other
// tools have manifests too, so a file of that name must also look the part.
func (l *loader) isPackage(dir string) bool {
	name := l.manifestIn(dir)
	if !strings.HasPrefix(path.Base(name), "manifest.") {
		return name != ""
	}
	doc, err := l.manifestAt(name)
	if err != nil {
		return false
	}
	if kind, ok := doc.member("kind"); ok {
		return kind.node.Value == "behaviour"
	}
	return slices.ContainsFunc(doc.members(), func(m member) bool { return m.name() == "consumes" || m.name() == "aktor" })
}

// LoadBehaviour reads a package's folder.
func LoadBehaviour(dir string) (*Behaviour, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the folder %s: %w", dir, cause(err))
	}
	defer root.Close()
	l := &loader{dir: dir, files: root.FS()}
	if l.manifestIn(".") == "" {
		return nil, fmt.Errorf("%s has no manifest; write one as behaviour.yaml", dir)
	}
	return l.readPackage(".")
}

func (l *loader) addPackage(dir string) error {
	b, err := l.readPackage(dir)
	if err == nil {
		l.others = append(l.others, b.Publish)
	}
	return err
}

// addBehaviour takes a manifest among other documents. Its files are only those
// that its aktor names.
func (l *loader) addBehaviour(doc place) error {
	if dir := path.Dir(doc.file); doc.file == l.manifestIn(dir) {
		return l.addPackage(dir)
	}
	b, err := l.readManifest(doc)
	if err != nil {
		return err
	}
	var named []place
	if script, ok := doc.follow("aktor").member("script"); ok && !strings.HasPrefix(script.node.Value, "go:") {
		named = append(named, script)
	}
	if executables, ok := doc.follow("aktor").member("executables"); ok {
		for _, m := range executables.members() {
			named = append(named, m.value)
		}
	}
	for _, at := range named {
		name, _ := at.scriptFile() // what is outside cannot be read
		if b.Files[path.Clean(at.node.Value)], err = fs.ReadFile(l.files, name); err != nil {
			return at.errorf("cannot read %s: %w", l.shown(name), cause(err))
		}
	}
	l.others = append(l.others, b.Publish)
	return b.compile(l, path.Dir(doc.file))
}

func (l *loader) manifestAt(name string) (place, error) {
	roots, err := l.parse(name)
	if err != nil {
		return place{}, err
	}
	if len(roots) != 1 || !roots[0].isMapping() {
		return place{}, fmt.Errorf("%s must hold one mapping: the manifest", l.shown(name))
	}
	return roots[0], nil
}

func (l *loader) readPackage(dir string) (*Behaviour, error) {
	doc, err := l.manifestAt(l.manifestIn(dir))
	if err != nil {
		return nil, err
	}
	b, err := l.readManifest(doc)
	if err != nil {
		return nil, err
	}
	if err := l.readFiles(b, dir, doc.file); err != nil {
		return nil, err
	}
	return b, b.compile(l, dir)
}

func (l *loader) readFiles(b *Behaviour, dir, manifest string) error {
	const maxBytes, maxFiles = 256 << 20, 1000
	var size int64
	return fs.WalkDir(l.files, dir, func(name string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = fs.Stat(l.files, name)
		}
		switch hidden := name != dir && strings.HasPrefix(path.Base(name), "."); {
		case entry != nil && entry.IsDir() && (hidden || entry.Name() == "__pycache__" || l.holdsData(name)):
			return fs.SkipDir
		case hidden || name == manifest:
			return nil
		case err != nil:
			return document.InFile(l.shown(name), cause(err))
		case !info.Mode().IsRegular():
			return nil
		}
		if size += info.Size(); size > maxBytes || len(b.Files) == maxFiles {
			return fmt.Errorf("%s is too large: a behaviour may have %d files, of %d bytes in all", l.shown(dir), maxFiles, maxBytes)
		}
		if b.Files[strings.TrimPrefix(name, dir+"/")], err = fs.ReadFile(l.files, name); err != nil {
			return document.InFile(l.shown(name), cause(err))
		}
		return nil
	})
}

func (l *loader) readManifest(doc place) (_ *Behaviour, err error) {
	if _, err := doc.json(); err != nil { // for a repeated key or an endless alias
		return nil, err
	}
	b := &Behaviour{Name: doc.follow("name").node.Value, Version: doc.follow("version").node.Value, Files: make(map[string][]byte), at: doc}
	fields := make(map[string]jsontext.Value)
	for _, m := range doc.members() {
		switch m.name() {
		case "kind", "$schema":
		case "version":
			fields["version"], err = json.Marshal(b.Version, jsonopt.Classic) // 1.0 must not become the number 1
		case "rules":
			fields["rules"], err = l.eachWithScripts(m.value, func(rule place) (place, error) { return l.withScripts(rule, scriptHolders) })
		case "robots":
			fields["robots"], err = l.eachWithScripts(m.value, func(robot place) (place, error) { return l.withScripts(robot, []string{"work"}) })
		default:
			fields[m.name()], err = m.value.json()
		}
		if err != nil {
			return nil, err
		}
	}
	b.Manifest, err = json.Marshal(fields, jsonopt.Classic)
	return b, err
}

func (l *loader) eachWithScripts(mapping place, inline func(place) (place, error)) (jsontext.Value, error) {
	if mapping.node.Kind != yaml.MappingNode {
		return mapping.json() // for the node to refuse
	}
	members := make(map[string]jsontext.Value)
	for _, m := range mapping.members() {
		value, err := inline(m.value)
		if err == nil {
			members[m.name()], err = value.json()
		}
		if err != nil {
			return nil, err
		}
	}
	return json.Marshal(members, jsonopt.Classic)
}

// compile finds a syntax error in JavaScript that Troupe itself is to run.
func (b *Behaviour) compile(l *loader, dir string) error {
	aktor := b.at.follow("aktor")
	name := path.Clean(aktor.follow("script").node.Value)
	if _, interpreted := aktor.member("interpreter"); interpreted || !strings.EqualFold(path.Ext(name), ".js") || b.Files[name] == nil {
		return nil
	}
	shown := l.shown(path.Join(dir, name))
	source, err := document.Text(b.Files[name])
	if err != nil {
		return document.InFile(shown, err)
	}
	return compile(shown, string(source))
}

// Digests returns the files as the repository lists them.
func (b *Behaviour) Digests() map[string]File {
	files := make(map[string]File)
	for name, data := range b.Files {
		sum := sha256.Sum256(data)
		files[name] = File{hex.EncodeToString(sum[:]), len(data)}
	}
	return files
}

// Publish puts the package into the repository, unless that has it already.
func (b *Behaviour) Publish(ctx context.Context, c Caller, o Options) ([]Change, error) {
	params := struct {
		Manifest jsontext.Value  `json:"manifest"`
		Uploads  map[string]File `json:"uploads"`
		DryRun   bool            `json:"dry_run"`
	}{b.Manifest, b.Digests(), true}
	var published struct{ Change Verb }
	err := c.Call(ctx, behaviours, "publish", params, &published)
	if err == nil && published.Change != "" && !o.DryRun {
		if params.DryRun, err = false, b.upload(ctx, c, params.Uploads); err == nil {
			err = c.Call(ctx, behaviours, "publish", params, nil)
		}
	}
	if err != nil || published.Change == "" {
		return nil, b.locate(err)
	}
	return []Change{{Of: "behaviour/" + b.Name, Kind: "version", ID: b.Version, Change: published.Change}}, nil
}

func (b *Behaviour) upload(ctx context.Context, c Caller, files map[string]File) error {
	const partSize = 1 << 20
	for _, name := range slices.Sorted(maps.Keys(files)) {
		var uploaded struct{ Stored bool }
		for part, data := range slices.Collect(slices.Chunk(b.Files[name], partSize)) {
			params := map[string]any{"sha256": files[name].SHA256, "part": part, "data": data}
			if err := c.Call(ctx, behaviours, "upload", params, &uploaded); err != nil {
				return fmt.Errorf("cannot upload %s: %w", name, err)
			} else if uploaded.Stored {
				break
			}
		}
	}
	return nil
}

// locate puts the file and the line before an error about the manifest.
func (b *Behaviour) locate(err error) error {
	if status := cluster.StatusOf(err); status != cluster.StatusInvalid && status != cluster.StatusTooLarge {
		return err
	}
	message := strings.TrimPrefix(strings.TrimPrefix(err.Error(), "params."), "manifest.")
	field, _, _ := strings.Cut(message, " ")
	return b.at.follow(strings.TrimSuffix(field, ":")).errorf("%s", message)
}
