//go:build unix && !linux

package warden

import "syscall"

// Weighs says whether Plan.Memory works on this system.
const Weighs = false

// Here the family is the process group.

func adopt(*syscall.SysProcAttr) error { return nil }

func marked(string) []int { return nil }

func descendants() []relative { return nil }
