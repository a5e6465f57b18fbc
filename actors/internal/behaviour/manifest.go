package behaviour

import (
	"cmp"
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// object is JSON that another service reads.
type object = map[string]jsontext.Value

// manifest is documented in docs/behaviours.md.
type manifest struct {
	Name        string   `json:"name"`
	Version     string   `json:"version"`
	Description string   `json:"description,omitempty"`
	Consumes    []string `json:"consumes"`
	Optional    []string `json:"optional,omitempty"`

	Aktor  aktor             `json:"aktor"`
	Topics []string          `json:"topics,omitzero"`
	Rules  object            `json:"rules,omitempty"`
	Facts  object            `json:"facts,omitempty"`
	Robots map[string]object `json:"robots,omitempty"`

	Requires requirements `json:"requires,omitzero"`
	Prefers  []preference `json:"prefers,omitempty"`
	Config   struct {
		Required []string `json:"required,omitempty"`
		Defaults object   `json:"defaults,omitempty"`
	} `json:"config,omitzero"`
}

type aktor struct {
	Script string `json:"script,omitempty"`
	// Executables are by platform, as "linux/arm64" or "linux".
	Executables map[string]string `json:"executables,omitempty"`
	options
}

// options are those of aktor_start that a manifest passes on. Environ checks them.
type options struct {
	Interpreter    string         `json:"interpreter,omitempty"`
	Args           jsontext.Value `json:"args,omitzero"`
	Env            jsontext.Value `json:"env,omitzero"`
	MaxRestarts    jsontext.Value `json:"maxRestarts,omitzero"`
	Timeout        jsontext.Value `json:"timeout,omitzero"`
	HandlerTimeout jsontext.Value `json:"handlerTimeout,omitzero"`
	Heartbeat      jsontext.Value `json:"heartbeat,omitzero"`
	Memory         jsontext.Value `json:"memory,omitzero"`
	Topics         jsontext.Value `json:"topics,omitzero"`
	Locations      jsontext.Value `json:"locations,omitzero"`
}

type requirements struct {
	OS       string            `json:"os,omitempty"`
	Arch     string            `json:"arch,omitempty"`
	Labels   map[string]string `json:"labels,omitempty"`
	Commands []string          `json:"commands,omitempty"`
}

type preference struct {
	// Label is KEY=VALUE, or KEY for any value.
	Label string `json:"label"`
	Bid   int    `json:"bid"`
}

// file is one of a package.
type file struct {
	SHA256 string `json:"sha256"`
	Size   int    `json:"size"`
}

// pack is one version of a behaviour. Once it is in the repository, it is immutable.
type pack struct {
	Manifest manifest        `json:"manifest"`
	Files    map[string]file `json:"files"`
	// Index is the host that it came from, unless it was published.
	Index string `json:"index,omitempty"`
}

const (
	maxManifest = 1 << 20
	maxFiles    = 1000
	maxPackage  = 256 << 20
	maxBid      = 1_000_000
)

var (
	nameForm     = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)
	platformForm = regexp.MustCompile(`^[a-z0-9]+(/[a-z0-9]+)?$`)
	goNameForm   = regexp.MustCompile(`^[a-z0-9]*$`)
	digestForm   = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

func invalid(format string, args ...any) error {
	return cluster.Failf(cluster.StatusInvalid, format, args...)
}

func (p *pack) String() string { return packName(p.Manifest.Name, p.Manifest.Version) }

// compare orders versions. Only checked packs are compared.
func (p *pack) compare(other *pack) int {
	return semver.MustParse(p.Manifest.Version).Compare(semver.MustParse(other.Manifest.Version))
}

// digest is the same for packs with the same content.
func (p *pack) digest() string {
	canonical := jsontext.Value(encode(pack{Manifest: p.Manifest, Files: p.Files}))
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	return digestOf(canonical)
}

func (p *pack) check() error {
	m := &p.Manifest
	_, badVersion := semver.StrictNewVersion(m.Version)
	switch {
	case !nameForm.MatchString(m.Name):
		return invalid("manifest.name is %q; it must be up to 64 lower-case letters, digits, dots, dashes and underscores", m.Name)
	case badVersion != nil || m.Version == "" || len(m.Version) > 64 || strings.Contains(m.Version, "+"):
		return invalid(`manifest.version is %q; it must be one such as "1.0.0" or "2.1.0-beta"`, m.Version)
	case len(encode(m)) > maxManifest:
		return cluster.Failf(cluster.StatusTooLarge, "a manifest may have %d bytes", maxManifest)
	case len(m.Consumes) == 0:
		return invalid("manifest.consumes must list the types of event that the behaviour handles")
	case !goNameForm.MatchString(m.Requires.OS):
		return invalid("manifest.requires.os is %q; write it as Go does, such as linux, darwin or windows", m.Requires.OS)
	case !goNameForm.MatchString(m.Requires.Arch):
		return invalid("manifest.requires.arch is %q; write it as Go does, such as amd64, arm64 or arm", m.Requires.Arch)
	}
	for i, wish := range m.Prefers {
		if key, _, _ := strings.Cut(wish.Label, "="); key == "" || wish.Bid < -maxBid || wish.Bid > maxBid {
			return invalid("manifest.prefers[%d] needs a label, as KEY=VALUE or KEY, and a bid within ±%d", i, maxBid)
		}
	}
	return cmp.Or(checkTypes("manifest.consumes", m.Consumes), checkTypes("manifest.optional", m.Optional), p.checkFiles(), p.checkAktor())
}

func checkTypes(field string, types []string) error {
	for _, eventType := range types {
		if _, err := cluster.NewEvent(cluster.Header{From: Address}, eventType, nil); err != nil {
			return invalid("%s: %q: %w", field, eventType, err)
		}
	}
	return nil
}

// checkFiles allows only names that mean the same file, inside the folder, on
// every system.
func (p *pack) checkFiles() error {
	if len(p.Files) > maxFiles {
		return cluster.Failf(cluster.StatusTooLarge, "a behaviour may have %d files", maxFiles)
	}
	size, folded := 0, make(map[string]bool)
	for _, name := range slices.Sorted(maps.Keys(p.Files)) {
		f := p.Files[name]
		switch size += min(f.Size, maxPackage+1); {
		case !fs.ValidPath(name) || name == "." || len(name) > 255 || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r == '\\' || r == ':' }):
			return invalid(`files: %q must be a path inside the package, with "/" between folders and no ".."`, name)
		case !digestForm.MatchString(f.SHA256) || f.Size < 0:
			return invalid("files: %s needs its size, and its sha256 in lower-case hex", name)
		case folded[strings.ToLower(name)]:
			return invalid("files: %s differs from another only in case", name)
		case size > maxPackage:
			return cluster.Failf(cluster.StatusTooLarge, "the files of a behaviour may have %d bytes", maxPackage)
		}
		folded[strings.ToLower(name)] = true
	}
	for name := range folded {
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			if folded[dir] {
				return invalid("files: %s is both a file and a folder", dir)
			}
		}
	}
	return nil
}

const pluginPrefix = "go:"

func (p *pack) checkAktor() error {
	a := p.Manifest.Aktor
	if (a.Script == "") == (len(a.Executables) == 0) {
		return invalid("manifest.aktor needs either a script, or executables by platform")
	}
	names := map[string]string{"script": a.Script}
	if a.Script == "" || strings.HasPrefix(a.Script, pluginPrefix) {
		clear(names)
	}
	for platform, name := range a.Executables {
		if names["executables."+platform] = name; !platformForm.MatchString(platform) {
			return invalid(`manifest.aktor.executables: %q must be a platform such as "linux/arm64" or "linux"`, platform)
		}
	}
	for _, field := range slices.Sorted(maps.Keys(names)) {
		if _, ok := p.Files[path.Clean(names[field])]; !ok {
			return invalid("manifest.aktor.%s is %q, which is not among the files", field, names[field])
		}
	}
	return nil
}

// scriptFor returns what runs on a platform, or "".
func (a *aktor) scriptFor(os, arch string) string {
	return cmp.Or(a.Script, a.Executables[os+"/"+arch], a.Executables[os])
}

// configWith returns the aktor's config, or what is missing from it.
func (m *manifest) configWith(given object) (config object, missing []string) {
	config = make(object)
	maps.Copy(config, m.Config.Defaults)
	maps.Copy(config, given)
	return config, slices.DeleteFunc(slices.Clone(m.Config.Required), func(key string) bool { return config[key] != nil && config[key].Kind() != 'n' })
}
