//go:build !linux || race

package socket

import "net"

// lean changes nothing. The race detector learns from ordinary calls that a
// write comes before its read.
func lean(tcp *net.TCPConn) net.Conn { return tcp }
