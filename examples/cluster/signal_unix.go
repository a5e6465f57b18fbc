//go:build unix

package main

import (
	"os"
	"syscall"
)

// apart keeps the terminal's Ctrl-C from a node. With the signal from stop it
// would get two, and the second cuts its shutdown short.
func apart() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

func stop(node *os.Process) error { return node.Signal(syscall.SIGTERM) }
