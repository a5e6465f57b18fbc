// Package port listens on a TCP port that is free again as soon as it is closed, and
// keeps its connections from using up the process's descriptors.
//
// Closing a socket does not free its port in a process that starts children. Each
// child has a copy of the descriptor between its fork and its exec, and the socket
// listens for as long as any copy exists. A node that is started again within that
// time would find its own port in use.
package port

import (
	"context"
	"net"
	"sync"
)

// Listen listens on a TCP address. The listener is safe for concurrent use.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	plain, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	tcp, _ := plain.(*net.TCPListener)
	return &listener{tcp, sync.OnceValue(func() error { return release(tcp) })}, nil
}

type listener struct {
	*net.TCPListener
	release func() error
}

func (l *listener) Close() error { return l.release() }
