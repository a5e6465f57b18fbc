package outbound

import (
	"context"
	"io"
	"net"
	"time"
)

// Dial connects, behind the guard, to a server that speaks something other than
// HTTP. Each read and write may take the time of one attempt. The connection
// ends with ctx, after a few such times, or once it has brought MaxResponse.
func (c *Client) Dial(ctx context.Context, address string) (net.Conn, error) {
	const turns = 6
	ctx, cancel := context.WithTimeout(ctx, turns*c.config.Timeout)
	conn, err := c.guard.dialContext(ctx, "tcp", address)
	if err != nil {
		cancel()
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // whoever is using it gets the error
	return &bounded{Conn: conn, input: io.LimitReader(conn, int64(c.config.MaxResponse)), patience: c.config.Timeout, cancel: cancel}, nil
}

type bounded struct {
	net.Conn
	input    io.Reader
	patience time.Duration
	cancel   context.CancelFunc
}

func (b *bounded) Read(p []byte) (int, error) {
	if err := b.SetReadDeadline(time.Now().Add(b.patience)); err != nil {
		return 0, err
	}
	return b.input.Read(p)
}

func (b *bounded) Write(p []byte) (int, error) {
	if err := b.SetWriteDeadline(time.Now().Add(b.patience)); err != nil {
		return 0, err
	}
	return b.Conn.Write(p)
}

func (b *bounded) Close() error {
	defer b.cancel()
	return b.Conn.Close()
}
