package port

import (
	"net"
	"syscall"
)

// release closes a listener and shuts its socket down, which ends the listening
// for all copies of the descriptor. The shutdown comes second, through a copy of
// our own, so that an Accept that is waiting gets net.ErrClosed.
func release(l *net.TCPListener) error {
	file, err := l.File()
	if err != nil {
		return l.Close() // there is no descriptor to spare
	}
	defer file.Close()
	if err := l.Close(); err != nil {
		return err
	}
	return syscall.Shutdown(int(file.Fd()), syscall.SHUT_RDWR)
}
