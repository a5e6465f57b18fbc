//go:build unix

package command

import (
	"context"
	"fmt"
	"os/exec"
	"syscall"
)

var shell = []string{"/bin/sh", "-c"}

// confine has a command start in a process group of its own, and returns the
// function that kills the group.
//
// A shell leads the group, and waits on a pipe from this process. However that
// ends, the pipe closes and the shell kills the group. Linux's parent-death
// signal would reach the command alone, and not what it has started.
func confine(cmd *exec.Cmd) (killAll func(), _ error) {
	guard := exec.CommandContext(context.Background(), shell[0], "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0")
	guard.Env, guard.SysProcAttr = []string{}, &syscall.SysProcAttr{Setpgid: true}
	_, err := guard.StdinPipe()
	if err == nil {
		err = guard.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("commands need %s: %w", shell[0], err)
	}
	// The guard is reaped last, so until then its id is no other group's.
	group := guard.Process.Pid
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: group}
	cmd.Cancel = func() error {
		_ = syscall.Kill(-group, syscall.SIGKILL)
		return cmd.Process.Kill() // which may have left the group
	}
	return func() {
		_ = syscall.Kill(-group, syscall.SIGKILL)
		_ = guard.Wait() // it was killed
	}, nil
}
