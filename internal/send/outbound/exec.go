package outbound

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// Exec implements engine.Executer. The command gets none of the node's own
// settings, among which are its secrets.
func Exec(ctx context.Context, c engine.Command) (stdout, stderr string, err error) {
	command := exec.CommandContext(ctx, c.Path, c.Args...) //nolint:gosec // running it is what allow_exec asks for
	command.Env = []string{}
	if c.Env == nil {
		command.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "TROUPE_") })
	}
	for _, settings := range []map[string]string{c.Env, c.AddEnv} {
		for name, value := range settings {
			command.Env = append(command.Env, name+"="+value)
		}
	}
	var out, errOut capped
	command.Dir, command.Stdin, command.Stdout, command.Stderr = c.Dir, strings.NewReader(c.Stdin), &out, &errOut
	command.WaitDelay = time.Second // for children that keep its output open
	err = command.Run()
	return out.text.String(), errOut.text.String(), cmp.Or(out.err, errOut.err, err)
}

type capped struct {
	text strings.Builder
	err  error
}

func (c *capped) Write(p []byte) (int, error) {
	if c.text.Len()+len(p) > 8<<20 {
		c.err = errors.New("the command wrote more than 8 MiB")
		return 0, c.err
	}
	return c.text.Write(p)
}
