package behaviour

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// installation has a node install a pack.
type installation struct {
	Pack string
	// Config is a JSON object.
	Config     []byte
	Correlator string
	// Order is the number of the order that it serves.
	Order int
}

// startParams are those of aktor_start and aktor_define.
type startParams struct {
	options
	ID      string  `json:"id"`
	Script  string  `json:"script"`
	Code    *string `json:"code,omitzero"`
	Dir     string  `json:"cwd,omitempty"`
	Config  object  `json:"config,omitzero"`
	Pinned  bool    `json:"pinned,omitzero"`
	Replace bool    `json:"replace,omitzero"`
	DryRun  bool    `json:"dry_run,omitzero"`
}

func (a *aktor) isJavaScript(script string) bool {
	return a.Interpreter == "" && strings.EqualFold(path.Ext(script), ".js")
}

// install runs on the winner. The aktor is pinned there, since it is for an
// auction, and not for Environ, to say where it goes next.
func (m *manager) install(ctx context.Context, c installation) (none, error) {
	p, err := m.awaitPack(ctx, c.Pack)
	if err != nil {
		return none{}, err
	}
	a := p.Manifest.Aktor
	params := startParams{options: a.options, ID: aktorOf(p.Manifest.Name), Script: a.scriptFor(runtime.GOOS, runtime.GOARCH), Pinned: true, Replace: true}
	if err := m.locate(p, &params); err != nil {
		return none{}, err
	}
	if err := json.Unmarshal(c.Config, &params.Config, jsonopt.Lenient); err != nil {
		return none{}, err
	}
	// This node may still be booting, or the winner before it be dead but not yet
	// counted as down. Or it is itself cut off, and another is asked meanwhile.
	ctx = call.WithCorrelator(ctx, c.Correlator)
	return none{}, askAgain.Do(ctx, call.Retryable, func() error {
		if err := m.node.Sync(ctx); err != nil {
			return err
		}
		if m.installs.copyOf(p.Manifest.Name).Done >= c.Order {
			return errors.New("the auction is over")
		}
		return call.Tell(ctx, m.target(environ, "aktor_start"), params)
	})
}

// locate unpacks a pack, and completes params with its aktor's code. JavaScript
// goes by its name in the pack, which holds on any machine.
func (m *manager) locate(p *pack, params *startParams) error {
	if strings.HasPrefix(params.Script, pluginPrefix) {
		return nil
	}
	dir, err := m.unpack(p)
	if err != nil {
		return err
	}
	file := filepath.Join(dir, filepath.FromSlash(params.Script))
	if !p.Manifest.Aktor.isJavaScript(file) {
		params.Script, params.Dir = file, dir
		return nil
	}
	code, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	if code, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), code); err != nil || !utf8.Valid(code) {
		return invalid("the script %s is not text in UTF-8; save it as that", params.Script)
	}
	params.Code = new(string(code))
	return nil
}

func (p *pack) folder() string {
	return fmt.Sprintf("%s-%s-%.12s", p.Manifest.Name, p.Manifest.Version, p.digest())
}

// unpack writes a pack's folder anew from the store, checking each digest. The
// root lets no name and no link lead out of it.
func (m *manager) unpack(p *pack) (dir string, err error) {
	m.folders.Lock()
	defer m.folders.Unlock()
	if dir, err = filepath.Abs(filepath.Join(m.Dir, p.folder())); err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return "", err
	}
	defer root.Close()
	for name, f := range p.Files {
		if err := m.place(root, name, f); err != nil {
			return "", fmt.Errorf("the file %s: %w", name, err)
		}
	}
	return dir, nil
}

// place replaces a file in one step, since the old one may be running.
func (m *manager) place(root *os.Root, name string, f file) error {
	const temporary = ".troupe-unpacking"
	out, err := root.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o700)
	if err != nil {
		return err
	}
	if err := cmp.Or(f.copyTo(out, m.node), out.Sync(), out.Close(), root.MkdirAll(path.Dir(name), 0o700)); err != nil {
		return errors.Join(err, root.Remove(temporary))
	}
	return root.Rename(temporary, name)
}

// wantedFolders returns those of what this node hosts, or may be about to.
func (m *manager) wantedFolders() (packs []string) {
	for _, i := range m.installs.Sorted() {
		if i.Node == m.node.ID() || i.Order != nil {
			packs = append(packs, packName(i.Name, i.Version))
		}
		if i.Order != nil {
			packs = append(packs, packName(i.Name, i.Order.Version))
		}
	}
	return packs
}

// tidy removes the other folders. It first catches up, or it could take one that
// has just been unpacked for an order that this node has yet to hear of.
func (m *manager) tidy(ctx context.Context) {
	m.folders.Lock()
	defer m.folders.Unlock()
	entries, _ := os.ReadDir(m.Dir) // there is none before the first install
	if len(entries) == 0 || m.node.Sync(ctx) != nil {
		return
	}
	var wanted []string
	for _, name := range m.wantedFolders() {
		if p := m.packs.get(name); p != nil {
			wanted = append(wanted, p.folder())
		}
	}
	for _, entry := range entries {
		if !slices.Contains(wanted, entry.Name()) {
			if err := os.RemoveAll(filepath.Join(m.Dir, entry.Name())); err != nil {
				m.Log.Warn("cannot remove the folder of a behaviour", zap.Error(err))
			}
		}
	}
}
