package bridge

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"

	"github.com/coder/websocket"
)

func (c *Config) dial(ctx context.Context) (net.Conn, error) {
	u, _ := url.Parse(c.URL) // it has been checked
	t := transports[u.Scheme]
	config, err := c.TLS.load()
	if err != nil {
		return nil, err
	}
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), t.port))
	switch {
	case t.websocket:
		return dialWebSocket(ctx, c.URL, config)
	case t.tls:
		return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func dialWebSocket(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
	client := &http.Client{
		Transport: &http.Transport{TLSClientConfig: config},
		CheckRedirect: func(*http.Request, []*http.Request) error {
			return errors.New("the server redirects; give the new url")
		},
	}
	defer client.CloseIdleConnections()
	ws, _, err := websocket.Dial(ctx, address, &websocket.DialOptions{HTTPClient: client, Subprotocols: []string{"mqtt"}}) //nolint:bodyclose // Dial does
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return nil, withURL.Err // the query may be a secret
	} else if err != nil {
		return nil, err
	}
	return websocket.NetConn(context.WithoutCancel(ctx), ws, websocket.MessageBinary), nil
}

// wire is a connection as paho needs it. paho locks it to write a packet, and
// allocates whatever length a packet declares, so wire reads that first.
type wire struct {
	net.Conn
	sync.Mutex
	reader    *bufio.Reader
	maxPacket int
	left      int // of the packet that is being read
}

func (w *wire) Read(p []byte) (n int, err error) {
	for size := 2; w.left == 0; size++ {
		header, err := w.reader.Peek(size)
		if err != nil {
			return 0, err
		}
		switch length, ended := binary.Uvarint(header[1:]); {
		case length > uint64(w.maxPacket), size > 5:
			return 0, fmt.Errorf("the other broker sent a packet of more than %d bytes; see limits.message", w.maxPacket)
		case ended > 0:
			w.left = size + int(length)
		}
	}
	n, err = w.reader.Read(p[:min(len(p), w.left)])
	w.left -= n
	return n, err
}
