// Package command runs a robot's program so that nothing of it outlives the
// work: not its children, and not after the node has been killed.
package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine"
)

const (
	maxOutput = 4 << 20 // bytes that are kept from the start of the standard output
	maxErrors = 4 << 10 // and from the end of the standard error
)

// Run gives a program an item on its standard input, and returns what it
// prints. The program is killed when ctx ends.
func Run(ctx context.Context, c *engine.RobotCommand, id string, item []byte) (string, error) {
	args := c.Args
	if c.Line != "" {
		args = append(slices.Clip(shell), c.Line)
	}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	var stdout head
	var stderr tail
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = c.Dir, strings.NewReader(string(item)+"\n"), &stdout, &stderr
	cmd.Env = environment(c.Env, id)
	cmd.WaitDelay = time.Second // for children that keep its output open

	killAll, err := confine(cmd)
	if err != nil {
		return "", err
	}
	err = cmd.Run()
	killAll()

	output := strings.TrimSpace(string(stdout.kept))
	switch {
	case err != nil && !errors.Is(err, exec.ErrWaitDelay):
		return "", explain(err, c.Dir, string(stderr), output)
	case stdout.cut && strings.HasPrefix(output, "{"):
		return "", fmt.Errorf("the command printed a result of more than %d bytes", maxOutput)
	default:
		return output, nil
	}
}

// explain adds the last words of a command to its error.
func explain(err error, dir, stderr, stdout string) error {
	if _, missing := os.Stat(dir); dir != "" && missing != nil { // exec blames the program
		return fmt.Errorf("cannot enter the command's folder: %w", missing)
	}
	for _, said := range []string{strings.TrimSpace(stderr), stdout[max(0, len(stdout)-maxErrors):]} {
		if said != "" {
			return fmt.Errorf("%w: %s", err, said)
		}
	}
	return err
}

// inherited are the variables of the node that a command gets. Any other may be a
// secret. One that ends in an underscore stands for all that start so. A process
// gets the same from environ/internal/child, which this package may not import.
var inherited = []string{
	"PATH", "HOME", "USER", "LOGNAME", "LANG", "LANGUAGE", "LC_", "TZ", "TMPDIR", "SSL_CERT_FILE", "SSL_CERT_DIR",
	"NODE_PATH", "PYTHONPATH", "VIRTUAL_ENV", "PYENV_ROOT", "PYENV_VERSION", "GORACE", "GOCOVERDIR",
	"SYSTEMROOT", "PATHEXT", "COMSPEC", "TEMP", "TMP", "USERPROFILE", "APPDATA", "LOCALAPPDATA",
}

func environment(own map[string]string, id string) []string {
	env := slices.DeleteFunc(os.Environ(), func(setting string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(setting), "=")
		return !slices.ContainsFunc(inherited, func(known string) bool {
			return name == known || strings.HasSuffix(known, "_") && strings.HasPrefix(name, known)
		})
	})
	for name, value := range own {
		env = append(env, name+"="+value)
	}
	return append(env, "ITEM_ID="+id)
}

// head keeps the start of what is written to it.
type head struct {
	kept []byte
	cut  bool
}

func (h *head) Write(p []byte) (int, error) {
	n := min(len(p), maxOutput-len(h.kept))
	h.kept, h.cut = append(h.kept, p[:n]...), h.cut || n < len(p)
	return len(p), nil
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = slices.Delete(*t, 0, max(0, len(*t)-maxErrors))
	return len(p), nil
}
