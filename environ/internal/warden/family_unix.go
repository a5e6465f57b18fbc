//go:build unix

package warden

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"
)

// family is an executable and its descendants.
type family struct {
	head   int
	exited chan string   // how the head did
	gone   chan struct{} // closed once the warden has no child left
}

func startFamily(command *exec.Cmd) (*family, error) {
	// Caught and not ignored, since a child would inherit the ignoring.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := adopt(command.SysProcAttr); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	f := &family{command.Process.Pid, make(chan string, 1), make(chan struct{})}
	go f.reap()
	return f, nil
}

func (f *family) reap() {
	defer close(f.gone)
	for {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, 0, nil); {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return
		case pid == f.head && status.Signaled():
			f.exited <- fmt.Sprintf("it was ended by signal %d (%s)", status.Signal(), status.Signal())
		case pid == f.head:
			f.exited <- fmt.Sprint("it exited with code ", status.ExitStatus())
		}
	}
}

// A signal fails only for a process that is gone, or that has become another user's.

func (f *family) terminate() { _ = syscall.Kill(-f.head, syscall.SIGTERM) }

// kill goes on until none is left, since one may fork while the others are killed.
func (f *family) kill() {
	_ = syscall.Kill(-f.head, syscall.SIGKILL)
	for giveUp := time.After(10 * time.Second); ; {
		select {
		case <-f.gone:
			return
		case <-giveUp:
			return
		case <-time.After(2 * time.Millisecond):
		}
		for _, p := range descendants() {
			_ = syscall.Kill(p.pid, syscall.SIGKILL)
		}
	}
}

// KillOrphans is the most that a node can do for an executable whose warden was
// killed: it kills its group, and whatever has a setting in its environment.
func KillOrphans(head int, mark string) {
	_ = syscall.Kill(-head, syscall.SIGKILL)
	KillMarked(mark)
}

// KillMarked kills all other processes that have some text in their environment.
func KillMarked(mark string) {
	for _, pid := range marked(mark) {
		if pid != os.Getpid() {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
}

type relative struct {
	pid   int
	bytes int64
}

func resident() (bytes int64) {
	for _, p := range descendants() {
		bytes += p.bytes
	}
	return bytes
}
