package main

import (
	"os"
	"syscall"
)

func apart() *syscall.SysProcAttr { return nil }

// stop has no gentler way here. A node loses nothing by it.
func stop(node *os.Process) error { return node.Kill() }
