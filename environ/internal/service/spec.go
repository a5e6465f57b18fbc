package service

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// wish is an aktor as its starter describes it.
type wish struct {
	ID string `json:"id"`
	registry.Options
	// Code is the JavaScript, in place of what the file Script has.
	Code   *string `json:"code"`
	Token  string  `json:"token"`
	Pinned bool    `json:"pinned"`
}

const (
	maxOptions = 96 << 10 // the config must fit in one variable of the environment
	maxScript  = 4 << 20
)

func invalid(format string, args ...any) error {
	return cluster.Failf(cluster.StatusInvalid, format, args...)
}

// check looks at what needs neither the cluster nor the disk.
func (w *wish) check() error {
	encoded, err := json.Marshal(w.Options)
	switch {
	case err != nil:
		return invalid("params: %w", err)
	case len(encoded) > maxOptions:
		return cluster.Failf(cluster.StatusTooLarge, "the options of an aktor, with its config, may have %d bytes", maxOptions)
	case w.Script == "":
		return invalid("params.script is missing: a .js file, go:NAME, or an executable")
	case len(w.Config) > 0 && w.Config.Kind() != '{' && w.Config.Kind() != 'n':
		return invalid("params.config must be an object")
	case w.Code != nil && w.Language() != registry.JavaScript:
		return invalid("params.code is JavaScript; it needs a script whose name ends in .js, and no interpreter")
	case w.Pinned && w.Node != "":
		return invalid("give either node or pinned, which means the node that is asked")
	}
	return w.checkCommand()
}

func (w *wish) checkCommand() error {
	texts := slices.Concat(w.Args, []string{w.Script, w.Interpreter, w.Dir})
	for name, value := range w.Env {
		if texts = append(texts, name, value); name == "" || strings.Contains(name, "=") || strings.HasPrefix(strings.ToUpper(name), "TROUPE_") {
			return invalid("params.env cannot set %q; a name has no = and does not start with TROUPE_", name)
		}
	}
	switch {
	case strings.Contains(strings.Join(texts, ""), "\x00"):
		return invalid("script, interpreter, cwd, args and env cannot hold a NUL")
	case w.Language() != registry.Process && (len(w.Args)+len(w.Env) > 0 || w.Interpreter+w.Dir != "" || w.Heartbeat > 0 || w.Memory > 0):
		return invalid("args, env, cwd, heartbeat and memory are for an executable, and %s is run by Troupe itself; give it a config, or for a .js file name the interpreter node", w.Script)
	}
	return nil
}

// specOf returns what is to be stored for a wish, with the code if it is JavaScript.
func (s *service) specOf(w wish, starter *cluster.Caller) (spec registry.Spec, source []byte, err error) {
	if w.Script == "" && w.Code != nil {
		w.Script = "aktor.js"
	}
	if err := w.check(); err != nil {
		return spec, nil, err
	}
	spec = registry.Spec{Options: w.Options, Confined: starter.Role != cluster.System}
	if w.Pinned {
		spec.Node = s.Node.Name()
	}
	if spec.Locations, err = narrow("locations", w.Locations, starter.Locations, starter); err != nil {
		return spec, nil, err
	}
	if spec.Topics, err = narrow("topics", w.Topics, starter.Topics, starter); err != nil {
		return spec, nil, err
	}
	if w.Token != "" {
		if holder := s.Tokens.Holder(w.Token); holder != "" && holder != w.ID {
			return spec, nil, invalid("params.token is another caller's; leave it out, and one is made")
		}
		spec.Token = s.Remember(w.Token)
	}
	if spec.Language() != registry.Plugin && w.Code == nil {
		spec.Script = s.Processes.Resolve(w.Script, spec.Confined)
	}
	if spec.Language() == registry.JavaScript {
		source, err = readSource(spec.Script, w.Code)
		spec.Source = registry.Digest(source)
	}
	return spec, source, err
}

// narrow gives a child the grant of its starter, or a part of it.
func narrow(field string, wanted, own cluster.Grant, starter *cluster.Caller) (cluster.Grant, error) {
	if starter.Role == cluster.System {
		own = cluster.Grant{"#"}
	}
	if wanted == nil {
		return own, nil
	}
	if err := wanted.Check("params." + field); err != nil || starter.Role == cluster.System {
		return wanted, err
	}
	if i := slices.IndexFunc(wanted, func(filter string) bool { return !own.Covers(filter) }); i >= 0 {
		return nil, cluster.Failf(cluster.StatusUnauthorized, "%s cannot give a child %q, which is not among its own %s", starter.ID, wanted[i], field)
	}
	return wanted, nil
}

func readSource(path string, code *string) (source []byte, err error) {
	if code != nil {
		source = []byte(*code)
	} else if source, err = readScript(path); err != nil {
		if failed, ok := errors.AsType[*fs.PathError](err); ok {
			err = failed.Err
		}
		return nil, cluster.Failf(cluster.StatusFailure, "cannot read the script %s: %w", path, err)
	}
	if len(source) > maxScript {
		return nil, cluster.Failf(cluster.StatusTooLarge, "a script may have %d bytes", maxScript)
	}
	source, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), source)
	switch {
	case err != nil || !utf8.Valid(source) || bytes.IndexByte(source, 0) >= 0:
		return nil, invalid("the script %s is not text in UTF-8; save it as that", path)
	case len(bytes.TrimSpace(source)) == 0:
		return nil, invalid("the script %s is empty", path)
	}
	return source, nil
}

// readScript follows no link to a file of another sort, whose text an error
// would show to the starter.
func readScript(path string) ([]byte, error) {
	target, err := filepath.EvalSymlinks(path)
	info, statErr := os.Stat(path)
	if err = cmp.Or(statErr, err); err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || !strings.EqualFold(filepath.Ext(target), ".js") {
		return nil, errors.New("it is no plain .js file")
	}
	file, err := os.Open(target)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxScript+1))
}
