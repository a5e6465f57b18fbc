//go:build !linux

package port

import "net"

// release can only close the listener: other systems cannot shut one down.
func release(l *net.TCPListener) error { return l.Close() }
