//go:build !windows

package folder

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const lockIsAFile = false

// lockFolder takes the kind of lock that Badger takes.
//
// Badger gives up its lock by closing the descriptor. That is not enough in a
// process that starts children: each has a copy of the descriptor between its fork
// and its exec, and the lock lasts as long as any copy does. An explicit unlock
// ends it for all copies.
func lockFolder(dir string) (unlock func() error, err error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = file.Close() // it was only read
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errLocked
		}
		return nil, os.NewSyscallError("flock", err)
	}
	return func() error { return errors.Join(unix.Flock(int(file.Fd()), unix.LOCK_UN), file.Close()) }, nil
}
