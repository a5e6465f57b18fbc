//go:build unix

package port

import (
	"math"
	"syscall"
)

// openFileLimit returns zero if there is none. Go has raised it to the hard limit by now.
func openFileLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil || limit.Cur > math.MaxInt32 {
		return 0
	}
	return int(limit.Cur)
}
