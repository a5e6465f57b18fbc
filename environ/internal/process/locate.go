package process

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/warden"
)

// Resolve returns the file that a script's name means on this node: a name that
// is not absolute is looked for in the aktor folders, in the working directory,
// and if it is a bare one that system gave, on the PATH.
func (l *Launcher) Resolve(script string, confined bool) string {
	if filepath.IsAbs(script) {
		return filepath.Clean(script)
	}
	for _, folder := range append(slices.Clone(l.Folders), ".") {
		if path, err := filepath.Abs(filepath.Join(folder, script)); err == nil && isFile(path) == nil {
			return path
		}
	}
	if path, err := exec.LookPath(script); err == nil && filepath.IsAbs(path) && !confined {
		return path
	}
	return script
}

func isFile(path string) error {
	info, err := os.Stat(path)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	} else if err == nil && !info.Mode().IsRegular() {
		return errors.New("it is no plain file")
	}
	return err
}

// Check says why this node cannot run a spec, or may not.
func (l *Launcher) Check(spec *registry.Spec) error {
	_, err := l.command(spec)
	return err
}

// command returns a plan without its environment.
func (l *Launcher) command(spec *registry.Spec) (plan warden.Plan, err error) {
	if spec.Confined {
		if err := l.permit(spec); err != nil {
			return plan, err
		}
	}
	missing := func(what string, err error) error {
		if failed, ok := errors.AsType[*exec.Error](err); ok {
			err = failed.Err
		}
		return cluster.Failf(cluster.StatusFailure, "%s is not to be had on %s: %w", what, l.Node.Name(), err)
	}
	plan = warden.Plan{Args: spec.Args, Dir: cmp.Or(spec.Dir, filepath.Dir(spec.Script)), Memory: int64(spec.Memory)}
	if err := isFile(spec.Script); err != nil {
		return plan, missing(spec.Script, err)
	}
	if spec.Memory > 0 && !warden.Weighs {
		return plan, missing("a limit on memory", errors.New("it needs Linux"))
	}
	if info, err := os.Stat(plan.Dir); err != nil || !info.IsDir() {
		return plan, missing("the cwd "+plan.Dir, errors.New("there is no such folder"))
	}
	if spec.Interpreter == "" {
		if plan.Path, err = exec.LookPath(spec.Script); err != nil {
			return plan, cluster.Failf(cluster.StatusFailure, "%s is not executable on %s; chmod +x it, or name its interpreter", spec.Script, l.Node.Name())
		}
		return plan, checkFirstLine(plan.Path)
	}
	plan.Args = append([]string{spec.Script}, spec.Args...)
	if plan.Path, err = exec.LookPath(spec.Interpreter); err != nil {
		return plan, missing("the interpreter "+spec.Interpreter, err)
	}
	plan.Path, err = filepath.Abs(plan.Path)
	return plan, err
}

// checkFirstLine finds what the system would report as a missing file, or a bad format.
func checkFirstLine(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	head := make([]byte, 256)
	file, err := os.Open(path)
	if err != nil {
		return nil // one may be allowed to run what one cannot read
	}
	defer file.Close()
	n, _ := file.Read(head) // what is empty has no first line either
	switch line, _, _ := strings.Cut(string(head[:n]), "\n"); {
	case strings.HasPrefix(line, "#!") && strings.HasSuffix(line, "\r"):
		return cluster.Failf(cluster.StatusFailure, "%s has Windows line endings, which break its #! line; convert it, or name its interpreter", path)
	case !strings.HasPrefix(line, "#!") && !slices.Contains(head[:n], 0):
		return cluster.Failf(cluster.StatusFailure, "%s is text, and does not begin with #!; add that line, or name its interpreter", path)
	}
	return nil
}

var scripts = []string{".js", ".mjs", ".cjs", ".py", ".rb", ".pl", ".lua", ".php", ".ts"}

// permit gives one answer whether or not the file exists, so that it tells
// nothing of the rest of the disk.
func (l *Launcher) permit(spec *registry.Spec) error {
	refuse := func(what string) error { return cluster.Failf(cluster.StatusUnauthorized, "only system may %s", what) }
	target, err := filepath.EvalSymlinks(spec.Script)
	if err != nil {
		target = spec.Script
	}
	inside := slices.ContainsFunc(l.Folders, func(folder string) bool {
		folder, _ = filepath.Abs(folder) // on failure it is empty, and holds nothing
		folder, err := filepath.EvalSymlinks(folder)
		within, relErr := filepath.Rel(folder, target)
		return err == nil && relErr == nil && filepath.IsLocal(within)
	})
	switch {
	case !inside:
		return refuse("start an executable that is not in an aktor folder; see environ.folders")
	case spec.Interpreter != "" && !slices.Contains(l.Interpreters, spec.Interpreter):
		return refuse("choose an interpreter other than " + strings.Join(l.Interpreters, ", ") + "; see environ.interpreters")
	case spec.Interpreter != "" && !slices.Contains(scripts, filepath.Ext(target)): // its complaint would quote the file
		return refuse("give an interpreter a file whose name does not end in " + strings.Join(scripts, ", "))
	case len(spec.Env) > 0 || spec.Dir != "":
		return refuse("set env or cwd, which can change what an executable loads")
	}
	return nil
}
