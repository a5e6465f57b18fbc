package behaviour

import (
	"cmp"
	"context"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
)

type uploadParams struct {
	// SHA256 is that of the whole file.
	SHA256 string `json:"sha256"`
	Part   int    `json:"part"`
	Data   []byte `json:"data"`
}

func (p *uploadParams) check() error {
	if !digestForm.MatchString(p.SHA256) || p.Part < 0 || p.Part >= maxPackage/partSize {
		return invalid("params needs the sha256 of the file in lower-case hex, and a part from 0 to %d", maxPackage/partSize-1)
	}
	return nil
}

type uploaded struct {
	// Stored says that the repository has the whole file already.
	Stored bool `json:"stored"`
}

// upload never touches a file that a pack lists, since only a whole one can be checked.
func (m *manager) upload(ctx context.Context, _ *cluster.Caller, p uploadParams) (*uploaded, error) {
	if len(p.Data) == 0 || len(p.Data) > partSize {
		return nil, invalid("params.data must have from 1 to %d bytes, in Base64", partSize)
	}
	if err := cmp.Or(p.check(), m.node.Sync(ctx)); err != nil || m.listed(p.SHA256) {
		return &uploaded{err == nil}, err
	}
	var b cluster.Batch
	putPart(&b, p.SHA256, p.Part, p.Data)
	wake(&b)
	return new(uploaded), m.node.Write(ctx, &b)
}

type downloaded struct {
	Data []byte `json:"data"`
}

func (m *manager) downloadPart(ctx context.Context, _ *cluster.Caller, p uploadParams) (*downloaded, error) {
	if err := cmp.Or(p.check(), m.node.Sync(ctx)); err != nil {
		return nil, err
	}
	data, err := m.node.Get(partKey(p.SHA256, p.Part))
	if data == nil {
		return nil, cmp.Or(err, cluster.Failf(cluster.StatusNotFound, "the repository has no part %d of %s", p.Part, p.SHA256))
	}
	return &downloaded{data}, nil
}

// store writes a whole file, a part at a time.
func (m *manager) store(ctx context.Context, data []byte) error {
	digest := digestOf(data)
	for i, part := range slices.Collect(slices.Chunk(data, partSize)) {
		var b cluster.Batch
		putPart(&b, digest, i, part)
		if err := m.node.Write(ctx, &b); err != nil {
			return err
		}
	}
	return nil
}

type publishParams struct {
	Manifest manifest `json:"manifest"`
	// Files are text. Uploads are files that have been sent in parts.
	Files   map[string]string `json:"files"`
	Uploads map[string]file   `json:"uploads"`
	DryRun  bool              `json:"dry_run"`
}

type published struct {
	// Change is "add", or empty if the repository has just this already.
	Change string `json:"change,omitempty"`
}

// publish does what takes time on the node that is asked, and leaves the
// auctioneer only the entry.
func (m *manager) publish(ctx context.Context, _ *cluster.Caller, params publishParams) (*published, error) {
	p := &pack{Manifest: params.Manifest, Files: make(map[string]file)}
	maps.Copy(p.Files, params.Uploads)
	for name, text := range params.Files {
		p.Files[name] = file{digestOf([]byte(text)), len(text)}
	}
	if err := cmp.Or(p.check(), m.node.Sync(ctx)); err != nil {
		return nil, err
	}
	if result, err := m.isNew(p); err != nil || result.Change == "" {
		return result, err
	}
	if err := m.validate(ctx, p); err != nil || params.DryRun {
		return &published{"add"}, err
	}
	for _, text := range params.Files {
		if err := m.store(ctx, []byte(text)); err != nil {
			return nil, err
		}
	}
	return call.Ask[*published](ctx, m.target(Address, "enter"), p)
}

func (r *records) isNew(p *pack) (*published, error) {
	switch stored := r.packs.get(p.String()); {
	case stored == nil:
		return &published{"add"}, nil
	case stored.digest() != p.digest():
		return nil, invalid("manifest.version: %s has been published with other content; give this a higher version", p)
	}
	return new(published), nil
}

// validate has Environ, the location and the robots check their parts.
func (m *manager) validate(ctx context.Context, p *pack) error {
	a := p.Manifest.Aktor
	params := startParams{options: a.options, ID: aktorOf(p.Manifest.Name), Script: cmp.Or(a.scriptFor(runtime.GOOS, runtime.GOARCH), "executable"), DryRun: true}
	if a.isJavaScript(params.Script) {
		params.Code = new("// Only its options are checked here.")
	}
	if err := call.Tell(ctx, m.target(environ, "aktor_define"), params); err != nil {
		return cluster.Failf(cluster.StatusOf(err), "manifest.aktor: %s", strings.TrimPrefix(err.Error(), "params."))
	}
	return m.define(ctx, p, nil, true)
}

// enter puts a pack whose files are stored into the repository. An installed
// behaviour moves up to it.
func (a *auctioneer) enter(t *cluster.Turn, p pack) (*published, error) {
	const maxPacks = 10_000
	if err := cmp.Or(p.check(), a.node.Sync(t.Context())); err != nil { // another node wrote the files
		return nil, err
	}
	result, err := a.isNew(&p)
	if err != nil || result.Change == "" {
		return result, err
	}
	if a.packs.Len() >= maxPacks {
		return nil, cluster.Failf(cluster.StatusTooLarge, "the repository has its %d versions; unpublish some", maxPacks)
	}
	for _, name := range slices.Sorted(maps.Keys(p.Files)) {
		if err := p.Files[name].copyTo(io.Discard, a.node); err != nil {
			return nil, invalid("uploads: %s: %w", name, err)
		}
	}
	a.packs.put(&t.Batch, p.String(), p)
	a.moveUp(t, &p)
	return result, nil
}

// moveUp has a new pack take the place of a lower version that is installed, or is to be.
func (a *auctioneer) moveUp(t *cluster.Turn, p *pack) {
	i := a.installOf(p.Manifest.Name)
	outranks := func(version string) bool {
		other := a.packs.get(packName(i.Name, version))
		return other != nil && p.compare(other) > 0
	}
	switch next := *cmp.Or(i.Order, &order{Version: i.Version}); {
	case outranks(next.Version):
		next.Version = p.Manifest.Version
		a.command(t, i, next)
	case outranks(i.Awaits):
		i.Awaits = p.Manifest.Version
		a.installs.put(&t.Batch, i.Name, i)
	}
	if highest, _ := a.find(i.Name, ""); highest == nil || outranks(highest.Manifest.Version) {
		a.unban(t, p)
	}
}

type versionParams struct {
	Name string `json:"name"`
	// Version is the highest by default.
	Version string `json:"version"`
}

// unpublish takes out a version, or all.
func (a *auctioneer) unpublish(t *cluster.Turn, params versionParams) (*none, error) {
	if _, err := a.find(params.Name, params.Version); err != nil {
		return nil, err
	}
	i, versions := a.installOf(params.Name), a.repository().versions[params.Name]
	going := slices.DeleteFunc(slices.Clone(versions), func(p *pack) bool { return params.Version != "" && p.Manifest.Version != params.Version })
	if i.Order != nil {
		return nil, underWay(i.Name)
	}
	if slices.ContainsFunc(going, func(p *pack) bool { return p.Manifest.Version == i.Version }) {
		return nil, cluster.Failf(cluster.StatusFailure, "%s %s is installed; uninstall it first, or install another version", i.Name, i.Version)
	}
	all := len(going) == len(versions)
	for _, p := range going {
		a.packs.remove(&t.Batch, p.String())
		for _, f := range p.Files {
			noteUpload(&t.Batch, f.SHA256)
		}
		// Another version, or another behaviour, may do better.
		a.unbanIf(t, p, func(b *ban) bool { return b.Cause != installed && (all || b.Cause != uninstalled) })
		if i.Awaits == p.Manifest.Version {
			i.Awaits = ""
		}
	}
	if going[0] == versions[0] && i.Node != "" || all {
		i.Error = ""
	}
	if all {
		i.Config = nil
	}
	a.installs.put(&t.Batch, i.Name, i)
	return nil, nil
}
