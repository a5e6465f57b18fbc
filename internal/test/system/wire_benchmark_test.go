//go:build linux

package system

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// wire is an MQTT 3.1.1 client for one goroutine. It shares its cores with what
// it measures, and a full client would cost more than the broker does. What it
// sends is buffered until it waits for an answer, or is flushed.
type wire struct {
	socket net.Conn
	in     *bufio.Reader
	out    []byte
	body   []byte // of the last packet that was read
	lastID uint16
	// unacknowledged counts its publishes of QoS 1.
	unacknowledged int
}

// mosquittoClient has no credentials.
func mosquittoClient() harness.Client { return harness.Client{Broker: "tcp://" + *mosquitto} }

// dial connects, and subscribes to the filter unless that is empty.
func dial(b *testing.B, c harness.Client, filter string, qos byte) *wire {
	b.Helper()
	socket, err := new(net.Dialer).DialContext(b.Context(), "tcp", strings.TrimPrefix(c.Broker, "tcp://"))
	harness.Check(b, err)
	b.Cleanup(func() { _ = socket.Close() })
	w := &wire{socket: socket}
	w.in = bufio.NewReaderSize(w, 64<<10)

	const version, cleanSession, withCredentials = 4, 0x02, 0xc0
	flags, credentials := byte(cleanSession), []byte(nil)
	if c.Token != "" {
		flags, credentials = flags|withCredentials, append(field(c.ID), field(c.Token)...)
	}
	w.send(packets.Connect<<4, field("MQTT"), []byte{version, flags, 0, 0}, field(rand.Text()), credentials)
	harness.Check(b, w.expect(packets.Connack, 0))
	if filter != "" {
		w.send(packets.Subscribe<<4|2, []byte{0, 1}, field(filter), []byte{qos})
		harness.Check(b, w.expect(packets.Suback, qos))
	}
	return w
}

func field(text string) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(text))), text...)
}

func (w *wire) send(first byte, parts ...[]byte) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	w.out = binary.AppendUvarint(append(w.out, first), uint64(size))
	for _, part := range parts {
		w.out = append(w.out, part...)
	}
}

// publish takes a topic that field has encoded.
func (w *wire) publish(topic, payload []byte, qos byte) {
	var id []byte
	if qos > 0 {
		w.lastID = w.lastID%(1<<16-1) + 1
		id = []byte{byte(w.lastID >> 8), byte(w.lastID)}
		w.unacknowledged++
	}
	w.send(packets.Publish<<4|qos<<1, topic, id, payload)
}

func (w *wire) flush() (err error) {
	if len(w.out) > 0 {
		_, err = w.socket.Write(w.out)
		w.out = w.out[:0]
	}
	return err
}

// Read is for w.in.
func (w *wire) Read(p []byte) (int, error) {
	if err := w.flush(); err != nil {
		return 0, err
	}
	_ = w.socket.SetReadDeadline(time.Now().Add(harness.Patience)) // fails only if Read will
	return w.socket.Read(p)
}

// read returns the first byte of the next packet, and leaves the rest in w.body.
func (w *wire) read() (first byte, err error) {
	if first, err = w.in.ReadByte(); err != nil {
		return 0, err
	}
	size, err := binary.ReadUvarint(w.in)
	if err != nil {
		return 0, err
	}
	if first>>4 == packets.Puback {
		w.unacknowledged--
	}
	w.body = slices.Grow(w.body[:0], int(size))[:size]
	_, err = io.ReadFull(w.in, w.body)
	return first, err
}

// expect reads a packet that must be of a kind, and end in a code.
func (w *wire) expect(kind, code byte) error {
	first, err := w.read()
	if err == nil && (first>>4 != kind || w.body[len(w.body)-1] != code) {
		err = fmt.Errorf("the broker answered %x %x", first, w.body)
	}
	return err
}

// next acknowledges the next message. Its payload lasts until the next read.
func (w *wire) next() (payload []byte, err error) {
	var first byte
	for first>>4 != packets.Publish {
		if first, err = w.read(); err != nil {
			return nil, err
		}
	}
	topic := 2 + binary.BigEndian.Uint16(w.body)
	if payload = w.body[topic:]; first>>1&3 > 0 {
		w.send(packets.Puback<<4, payload[:2])
		payload = payload[2:]
	}
	return payload, nil
}
