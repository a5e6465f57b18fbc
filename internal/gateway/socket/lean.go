//go:build linux && !race

package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// conn leaves the waiting, the deadlines and the closing to package net.
type conn struct {
	*net.TCPConn
	in, out direction
}

func lean(tcp *net.TCPConn) net.Conn {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return tcp
	}
	c := &conn{TCPConn: tcp}
	c.in = direction{name: "read", repeat: raw.Read, try: c.in.read}
	c.out = direction{name: "write", repeat: raw.Write, try: c.out.write}
	return c
}

func (c *conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := c.transfer(&c.in, p)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *conn) Write(p []byte) (int, error) { return c.transfer(&c.out, p) }

// transfer fails with the errors that a net.TCPConn would, which net/http tells apart.
func (c *conn) transfer(d *direction, p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.buffer, d.done = p, 0
	err := d.repeat(d.try)
	if d.buffer = nil; err == nil && d.errno == 0 {
		return d.done, nil
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		err = failed.Err
	} else if err == nil {
		err = os.NewSyscallError(d.name, d.errno)
	}
	return d.done, &net.OpError{Op: d.name, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

// direction holds what a closure would, so that a call allocates nothing.
type direction struct {
	name string
	// repeat calls try, and again whenever the socket is ready, until that has ended.
	repeat func(try func(fd uintptr) (ended bool)) error
	try    func(fd uintptr) (ended bool)

	mu     sync.Mutex
	buffer []byte
	done   int // bytes of it
	errno  syscall.Errno
}

func (d *direction) read(fd uintptr) bool {
	d.call(syscall.SYS_READ, fd)
	return d.errno != syscall.EAGAIN
}

func (d *direction) write(fd uintptr) bool {
	for d.errno = 0; d.errno == 0 && d.done < len(d.buffer); {
		d.call(syscall.SYS_WRITE, fd)
	}
	return d.errno != syscall.EAGAIN
}

func (d *direction) call(trap, fd uintptr) {
	rest := d.buffer[d.done:]
	var n uintptr
	for d.errno = syscall.EINTR; d.errno == syscall.EINTR; {
		n, _, d.errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)))
	}
	if d.errno == 0 {
		d.done += int(n)
	}
}
