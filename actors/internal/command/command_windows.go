package command

import (
	"context"
	"os/exec"
	"strconv"
)

var shell = []string{"cmd", "/C"}

// confine has a command that is cancelled killed together with its children.
func confine(cmd *exec.Cmd) (killAll func(), _ error) {
	cmd.Cancel = func() error {
		return exec.CommandContext(context.Background(), "taskkill", "/F", "/T", "/PID", strconv.Itoa(cmd.Process.Pid)).Run()
	}
	return func() {}, nil
}
