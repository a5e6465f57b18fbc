// Package child starts the node's own binary as a helper: a container, or the
// warden of a process.
package child

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

// inherited are the variables that say how the machine is set up, and are no
// secret. One that ends in an underscore stands for all that start so. A robot's
// command gets the same from actors/internal/command.
var inherited = []string{
	"PATH", "HOME", "USER", "LOGNAME", "LANG", "LANGUAGE", "LC_", "TZ", "TMPDIR", "SSL_CERT_FILE", "SSL_CERT_DIR",
	"NODE_PATH", "PYTHONPATH", "VIRTUAL_ENV", "PYENV_ROOT", "PYENV_VERSION", "GORACE", "GOCOVERDIR",
	"SYSTEMROOT", "PATHEXT", "COMSPEC", "TEMP", "TMP", "USERPROFILE", "APPDATA", "LOCALAPPDATA",
}

// Environment returns what a child gets of the node's, with some more names.
// Troupe's own variables are never among them.
func Environment(more []string) []string {
	return slices.DeleteFunc(os.Environ(), func(setting string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(setting), "=")
		return strings.HasPrefix(name, "TROUPE_") || !slices.ContainsFunc(slices.Concat(inherited, more), func(known string) bool {
			return strings.EqualFold(name, known) || strings.HasSuffix(known, "_") && strings.HasPrefix(name, known)
		})
	})
}

// The roles, each of which is also the flag that selects it. A binary that does
// not know the flag fails, and so does not start further children.
const (
	Container = "--aktor-container"
	Warden    = "--aktor-warden"
)

// Command returns the binary in a role. The name is for whoever reads ps.
//
// It has a process group of its own, so that Ctrl-C reaches only the node, which
// then stops its aktors in order. It is not called troupe, so that it outlives
// pkill troupe for long enough to clean up.
func Command(role, name string) (*exec.Cmd, error) {
	path, err := self()
	if err != nil {
		return nil, err
	}
	command := exec.CommandContext(context.Background(), path)
	command.Args, command.Env, command.SysProcAttr = []string{"environ", role, name}, Environment(nil), ownGroup()
	return command, nil
}

// self stays good on Linux when the binary is replaced by an upgrade.
func self() (string, error) {
	const running = "/proc/self/exe"
	if _, err := os.Stat(running); err == nil && runtime.GOOS == "linux" {
		return running, nil
	}
	return os.Executable()
}
