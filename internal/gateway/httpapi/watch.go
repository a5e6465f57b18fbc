package httpapi

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// watched is the data of one server-sent event.
type watched struct {
	Topic string `json:"topic"`
	// Payload is JSON as it is, or else text as a string. Anything else is Base64.
	Payload  jsontext.Value `json:"payload,omitzero"`
	Base64   []byte         `json:"base64,omitzero"`
	Retained bool           `json:"retained,omitzero"`
}

// A watcher that falls further behind is told how many messages it has missed.
const (
	watchMessages = 4096
	watchBytes    = 16 << 20
)

func (g *Gateway) watch(x *Exchange) error {
	filters := x.Request.URL.Query()["topic"]
	if len(filters) == 0 {
		return cluster.Failf(cluster.StatusInvalid, "say what to watch, as in /v1/watch?topic=alerts/%%23")
	}
	queue := make(chan cluster.Delivery, watchMessages)
	var queued, missed atomic.Int64
	listener := g.Node.Listen(cluster.Listening{Reader: x.pass.Caller, Deliver: func(d cluster.Delivery) {
		if queued.Load() < watchBytes {
			select {
			case queue <- d:
				queued.Add(int64(len(d.Message.Payload)))
				return
			default:
			}
		}
		missed.Add(1)
		g.Node.Drop()
	}})
	defer listener.Close()
	for _, filter := range filters {
		if err := cmp.Or(x.pass.MaySubscribe(filter), g.Node.Unavailable()); err != nil {
			return err
		}
		listener.Add(cluster.Filter{Topic: filter})
	}
	ctx := x.Request.Context()
	g.Node.Settle(ctx)

	x.Header().Set("Cache-Control", "no-store")
	stream := eventStream{x, x.stream("text/event-stream")}
	err := stream.printf(": watching\n\n")
	for i := 0; i < len(filters) && err == nil; i++ {
		err = g.Node.Retained(ctx, &x.pass.Caller, filters[i], func(m *cluster.Message) error { return stream.send(m.Topic, m, true) })
	}
	heartbeat := time.NewTicker(15 * time.Second)
	defer heartbeat.Stop()
	for err == nil && (len(queue) > 0 || stream.control.Flush() == nil) {
		select {
		case d := <-queue:
			queued.Add(-int64(len(d.Message.Payload)))
			if err = g.stillValid(x); err == nil {
				err = stream.send(d.Topic, d.Message, false)
			}
		case <-heartbeat.C:
			err = cmp.Or(g.stillValid(x), stream.printf(": still watching\n\n"))
		case <-g.Closing:
			return nil
		case <-ctx.Done():
			return nil
		}
		if n := missed.Swap(0); n > 0 && err == nil {
			err = stream.printf("event: missed\ndata: %d\n\n", n)
		}
	}
	return nil // the stream has begun, so it can only end
}

func (g *Gateway) stillValid(x *Exchange) error {
	if !g.Tokens.Valid(x.pass) {
		return cluster.Failf(cluster.StatusUnauthorized, "the token was revoked")
	}
	return nil
}

type eventStream struct {
	w       io.Writer
	control *http.ResponseController
}

func (s eventStream) printf(format string, args ...any) error {
	if err := s.control.SetWriteDeadline(time.Now().Add(30 * time.Second)); err != nil {
		return err
	}
	_, err := fmt.Fprintf(s.w, format, args...)
	return err
}

func (s eventStream) send(topic string, m *cluster.Message, retained bool) error {
	event := watched{Topic: topic, Retained: retained}
	switch {
	case jsontext.Value(m.Payload).IsValid():
		event.Payload = m.Payload
	case utf8.Valid(m.Payload):
		event.Payload, _ = jsontext.AppendQuote(nil, m.Payload)
	default:
		event.Base64 = m.Payload
	}
	data, err := json.Marshal(event) // on one line, whatever the payload's layout
	if err != nil {
		event.Payload, event.Base64 = nil, m.Payload
		data, _ = json.Marshal(event)
	}
	return s.printf("data: %s\n\n", data)
}
