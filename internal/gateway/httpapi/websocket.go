package httpapi

import (
	"context"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/coder/websocket"
)

// webSocket hands a connection to the broker. A page of any origin may connect,
// as dashboards do, but only with a token.
func (g *Gateway) webSocket(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	if control.SetReadDeadline(time.Time{}) != nil || control.SetWriteDeadline(time.Time{}) != nil {
		return
	}
	ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"mqtt", "mqttv3.1"}, InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered
	}
	// Through a pipe, because a deadline that passes closes a WebSocket, and the
	// broker uses one to stop reading while it still has things to write.
	stream := websocket.NetConn(context.WithoutCancel(r.Context()), ws, websocket.MessageBinary)
	defer stream.Close()
	reader, feed := net.Pipe()
	defer reader.Close()
	go func() {
		_, _ = io.CopyBuffer(feed, stream, make([]byte, 2048)) // the broker sees the end, whatever caused it
		_ = feed.Close()
	}()
	g.Broker.ServeConn(piped{stream, reader, ws}, g.checkOrigin(r))
}

// piped reads from a pipe, and does all else on the connection.
type piped struct {
	net.Conn
	reader net.Conn
	ws     *websocket.Conn
}

func (p piped) Read(b []byte) (int, error) { return p.reader.Read(b) }

func (p piped) SetReadDeadline(t time.Time) error {
	_ = p.reader.SetReadDeadline(t) // fails only once the pipe is closed, which Read reports
	return nil
}

// CloseWrite starts the closing handshake, whose end Read reports. Closing the
// stream alone would look like a broken connection to the client.
func (p piped) CloseWrite() error {
	go func() { _ = p.ws.Close(websocket.StatusNormalClosure, "") }() // the connection ends either way
	return nil
}

func (p piped) Close() error { return p.reader.Close() }
