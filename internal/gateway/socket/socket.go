// Package socket makes TCP connections cheaper to read and write, on Linux.
//
// An ordinary system call tells Go's scheduler that it may block, and so wakes
// the scheduler's monitor thread. On a node that sleeps between events, that is
// a quarter of what an event costs. A call on one of Go's sockets never blocks,
// so it can be made without a word.
package socket

import "net"

// Lean returns a listener that accepts such connections.
func Lean(listener net.Listener) net.Listener { return leanListener{listener} }

type leanListener struct{ net.Listener }

func (l leanListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		return lean(tcp), nil
	}
	return conn, err
}
