package peer

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Stream returns the connections that Raft runs over. Closing it ends its
// Accept and its dials.
func (n *Network) Stream() raft.StreamLayer {
	ctx, cancel := context.WithCancel(n.ctx)
	return &stream{n, ctx, cancel}
}

// handToRaft must not return while Raft uses the connection, because the HTTP
// server closes it then.
func (n *Network) handToRaft(_ *http.Server, conn *tls.Conn, _ http.Handler) {
	if n.stranger(new(conn.ConnectionState())) {
		n.warnOfStranger(conn)
		return
	}
	closed := make(chan struct{})
	select {
	case n.raft <- &lentConn{conn, sync.OnceFunc(func() { close(closed) })}:
	case <-n.ctx.Done():
	}
	select {
	case <-closed:
	case <-n.ctx.Done():
	}
}

// warnOfStranger is the only sign that a node which lost its folder, and was
// started without --join, has founded a second cluster.
func (n *Network) warnOfStranger(conn net.Conn) {
	if *n.cluster.Load() == "" {
		return
	}
	n.warned.Do(func() {
		n.log.Warn("another cluster takes this address for one of its members; if it is meant to be, start this node with --join and an empty data folder",
			zap.Stringer("from", conn.RemoteAddr()))
	})
}

type lentConn struct {
	net.Conn
	giveBack func()
}

func (c *lentConn) Close() error {
	c.giveBack()
	return nil
}

type stream struct {
	network *Network
	ctx     context.Context
	cancel  context.CancelFunc
}

func (s *stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.network.raft:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *stream) Close() error {
	s.cancel()
	return nil
}

func (s *stream) Addr() net.Addr { return address(s.network.Address) }

// Dial keeps trying until the time-out. Raft backs off for up to ten seconds
// after a run of quick failures, and a node that restarts would wait that long
// for its log.
func (s *stream) Dial(target raft.ServerAddress, timeout time.Duration) (conn net.Conn, _ error) {
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	err := retry.Every(100*time.Millisecond).Do(ctx, nil, func() (err error) {
		conn, err = s.network.dialTLS(ctx, string(target), raftProtocol)
		return err
	})
	return conn, err
}

// address is a net.Addr that may hold a host name.
type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }
