package bridge

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"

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
