package socket

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"

	"golang.org/x/net/nettest"
)

// pair returns an accepted connection, and its client.
func pair() (accepted, client net.Conn, stop func(), err error) {
	listener, err := nettest.NewLocalListener("tcp")
	if err != nil {
		return nil, nil, nil, err
	}
	defer listener.Close()
	if client, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)); err != nil {
		return nil, nil, nil, err
	}
	accepted, err = Lean(listener).Accept()
	return accepted, client, func() { _ = errors.Join(accepted.Close(), client.Close()) }, err
}

func TestItIsAConn(t *testing.T) {
	t.Run("near", func(t *testing.T) { nettest.TestConn(t, pair) })
	t.Run("far", func(t *testing.T) {
		nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
			accepted, client, stop, err := pair()
			return client, accepted, stop, err
		})
	})
}

func TestAReadSaysWhyItHasEnded(t *testing.T) {
	for want, end := range map[error]func(accepted net.Conn, client *net.TCPConn) error{
		io.EOF:             func(_ net.Conn, client *net.TCPConn) error { return client.Close() },
		syscall.ECONNRESET: func(_ net.Conn, client *net.TCPConn) error { return errors.Join(client.SetLinger(0), client.Close()) },
		net.ErrClosed:      func(accepted net.Conn, _ *net.TCPConn) error { return accepted.Close() },
	} {
		accepted, client, stop, err := pair()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(stop)
		if err := end(accepted, client.(*net.TCPConn)); err != nil {
			t.Fatal(err)
		}
		n, err := accepted.Read(make([]byte, 1))
		if failed, ok := errors.AsType[*net.OpError](err); n != 0 || !errors.Is(err, want) || ok && failed.Op != "read" {
			t.Errorf("read %d bytes and %v; want %v", n, err, want)
		}
	}
}
