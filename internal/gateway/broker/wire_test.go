package broker_test

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// start starts a node for a test that runs beside the others.
func start(t *testing.T, settings string) *harness.Node {
	t.Helper()
	t.Parallel()
	return harness.Start(t, settings)
}

type packet = packets.Packet

// option changes a packet before it is sent.
type option = func(*packet)

func v311(pk *packet)     { pk.ProtocolVersion = 4 }
func retained(pk *packet) { pk.FixedHeader.Retain = true }
func dup(pk *packet)      { pk.FixedHeader.Dup = true }

func packetID(id uint16) option { return func(pk *packet) { pk.PacketID = id } }
func clientID(id string) option { return func(pk *packet) { pk.Connect.ClientIdentifier = id } }
func reason(code byte) option   { return func(pk *packet) { pk.ReasonCode = code } }
func lifetime(s uint32) option  { return func(pk *packet) { pk.Properties.MessageExpiryInterval = s } }
func window(size uint16) option { return func(pk *packet) { pk.Properties.ReceiveMaximum = size } }
func willDelay(s uint32) option {
	return func(pk *packet) { pk.Connect.WillProperties.WillDelayInterval = s }
}
func keepalive(s uint16) option { return func(pk *packet) { pk.Connect.Keepalive = s } }
func maxPacket(n uint32) option { return func(pk *packet) { pk.Properties.MaximumPacketSize = n } }

func expiry(seconds uint32) option {
	return func(pk *packet) {
		pk.Properties.SessionExpiryInterval, pk.Properties.SessionExpiryIntervalFlag = seconds, true
	}
}

// session keeps a session for an hour.
func session(id string) option {
	return func(pk *packet) {
		pk.Connect.ClientIdentifier, pk.Connect.Clean = id, false
		expiry(3600)(pk)
	}
}

func will(topic, payload string) option {
	return func(pk *packet) {
		c := &pk.Connect
		c.WillFlag, c.WillTopic, c.WillPayload, c.WillQos = true, topic, []byte(payload), 1
	}
}

func replyTo(topic, correlation string) option {
	return func(pk *packet) {
		pk.Properties.ResponseTopic, pk.Properties.CorrelationData = topic, []byte(correlation)
	}
}

// wire is a client that sends exactly the packets that it is told to. It speaks
// MQTT 5 unless told otherwise.
type wire struct {
	net.Conn
	connack *packet

	t       *testing.T
	reader  *bufio.Reader
	version byte
	lastID  uint16
}

func newWire(t *testing.T, socket net.Conn) *wire {
	return &wire{Conn: socket, t: t, reader: bufio.NewReader(socket), version: 5}
}

// open returns a connection on which nothing has been sent.
func open(t *testing.T, c harness.Client) *wire {
	t.Helper()
	socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(c.Broker, "tcp://"))
	harness.Check(t, err)
	t.Cleanup(func() { socket.Close() })
	harness.Check(t, socket.SetDeadline(time.Now().Add(harness.Patience)))
	return newWire(t, socket)
}

// identity fills in a CONNECT for a clean session under a new client id.
func identity(c harness.Client) option {
	return func(pk *packet) {
		pk.Connect = packets.ConnectParams{
			ProtocolName: []byte("MQTT"), ClientIdentifier: rand.Text(), Clean: true,
			Username: []byte(c.ID), UsernameFlag: c.ID != "", Password: []byte(c.Token), PasswordFlag: c.Token != "",
		}
	}
}

// hello sends a CONNECT, and does not wait.
func hello(t *testing.T, c harness.Client, options ...option) *wire {
	t.Helper()
	w := open(t, c)
	w.version = w.send(packets.Connect, append([]option{identity(c)}, options...)...).ProtocolVersion
	return w
}

// dial connects, which must succeed.
func dial(t *testing.T, c harness.Client, options ...option) *wire {
	t.Helper()
	w := hello(t, c, options...)
	w.connack = w.await(packets.Connack, 0)
	return w
}

func (w *wire) encode(kind byte, options ...option) (*packet, []byte) {
	pk := &packet{FixedHeader: packets.FixedHeader{Type: kind}, ProtocolVersion: w.version, Mods: packets.Mods{AllowResponseInfo: true}}
	if kind == packets.Subscribe || kind == packets.Unsubscribe || kind == packets.Pubrel {
		pk.FixedHeader.Qos = 1
	}
	for _, change := range options {
		change(pk)
	}
	encode, special := map[byte]func(*bytes.Buffer) error{
		packets.Connect: pk.ConnectEncode, packets.Disconnect: pk.DisconnectEncode, packets.Pingreq: pk.PingreqEncode,
		packets.Publish: pk.PublishEncode, packets.Subscribe: pk.SubscribeEncode, packets.Unsubscribe: pk.UnsubscribeEncode,
	}[kind]
	if !special { // all acknowledgements have one form
		encode = pk.PubackEncode
	}
	var data bytes.Buffer
	if err := encode(&data); err != nil {
		w.t.Error(err)
	}
	return pk, data.Bytes()
}

func (w *wire) send(kind byte, options ...option) *packet {
	w.t.Helper()
	pk, data := w.encode(kind, options...)
	_, err := w.Write(data)
	harness.Check(w.t, err)
	return pk
}

func (w *wire) read() (*packet, error) {
	pk := &packet{ProtocolVersion: w.version}
	first, err := w.reader.ReadByte()
	if err != nil {
		return nil, err
	}
	pk.FixedHeader.Remaining, _, err = packets.DecodeLength(w.reader)
	body := make([]byte, pk.FixedHeader.Remaining)
	_, short := io.ReadFull(w.reader, body)
	if err := cmp.Or(err, short, pk.FixedHeader.Decode(first)); err != nil {
		return nil, err
	}
	switch pk.FixedHeader.Type {
	case packets.Connack:
		return pk, pk.ConnackDecode(body)
	case packets.Publish:
		return pk, pk.PublishDecode(body)
	case packets.Suback:
		return pk, pk.SubackDecode(body)
	case packets.Unsuback:
		return pk, pk.UnsubackDecode(body)
	case packets.Disconnect:
		return pk, pk.DisconnectDecode(body)
	case packets.Pingresp:
		return pk, nil
	default:
		return pk, pk.PubackDecode(body)
	}
}

// await returns the next packet, which must have a type and a reason code.
func (w *wire) await(kind, code byte) *packet {
	w.t.Helper()
	pk, err := w.read()
	if err != nil {
		w.t.Fatalf("got %v, want a %s", err, packets.PacketNames[kind])
	}
	if pk.FixedHeader.Type != kind || pk.ReasonCode != code {
		w.t.Fatalf("got %s %#x %q %.200s, want %s %#x", packets.PacketNames[pk.FixedHeader.Type], pk.ReasonCode,
			pk.Properties.ReasonString, text(pk), packets.PacketNames[kind], code)
	}
	return pk
}

// awaitEnd checks that the broker closes the connection without another packet.
func (w *wire) awaitEnd() {
	w.t.Helper()
	if pk, err := w.read(); err == nil {
		w.t.Errorf("got a %s, want the end", packets.PacketNames[pk.FixedHeader.Type])
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Error("the connection stays open")
	}
	w.Close()
}

// dismissed checks the code with which the broker ends the connection.
func (w *wire) dismissed(code packets.Code) {
	w.t.Helper()
	w.await(packets.Disconnect, code.Code)
	w.awaitEnd()
}

// leave disconnects, and waits until the broker is done with the connection.
func (w *wire) leave(options ...option) {
	w.t.Helper()
	w.send(packets.Disconnect, options...)
	w.awaitEnd()
}

// drop is leave without a DISCONNECT.
func (w *wire) drop() {
	w.t.Helper()
	socket, _ := w.Conn.(*net.TCPConn)
	harness.Check(w.t, socket.CloseWrite())
	_, err := io.Copy(io.Discard, w.reader)
	harness.Check(w.t, cmp.Or(err, w.Close()))
}

func (w *wire) newID() uint16 {
	w.lastID = max(w.lastID+1, 1)
	return w.lastID
}

func message(topic, payload string, qos byte, id uint16) option {
	return func(pk *packet) {
		pk.TopicName, pk.Payload, pk.FixedHeader.Qos, pk.PacketID = topic, []byte(payload), qos, id
	}
}

// post publishes, and does not wait.
func (w *wire) post(topic, payload string, qos byte, options ...option) uint16 {
	w.t.Helper()
	return w.send(packets.Publish, append([]option{message(topic, payload, qos, w.newID())}, options...)...).PacketID
}

// publish sees a message through its whole exchange.
func (w *wire) publish(topic, payload string, qos byte, options ...option) {
	w.t.Helper()
	switch id := w.post(topic, payload, qos, options...); qos {
	case 1:
		harness.Equal(w.t, w.await(packets.Puback, 0).PacketID, id)
	case 2:
		harness.Equal(w.t, w.await(packets.Pubrec, 0).PacketID, id)
		w.send(packets.Pubrel, packetID(id))
		harness.Equal(w.t, w.await(packets.Pubcomp, 0).PacketID, id)
	}
}

// refused publishes at QoS 1, and checks the code and the cause of the refusal.
func (w *wire) refused(topic, payload string, code packets.Code, cause string) {
	w.t.Helper()
	w.post(topic, payload, 1)
	contains(w.t, w.await(packets.Puback, code.Code).Properties.ReasonString, cause)
}

// flood publishes count messages at QoS 1, and does not wait. It gives up if the
// connection ends.
func (w *wire) flood(topic string, count int, payload func(i int) string) {
	go func() {
		out := bufio.NewWriter(w)
		for i := range count {
			_, data := w.encode(packets.Publish, message(topic, payload(i), 1, uint16(i%65535+1)))
			if _, err := out.Write(data); err != nil {
				return
			}
		}
		out.Flush()
	}()
}

// trySubscribe returns the code of the SUBACK.
func (w *wire) trySubscribe(s packets.Subscription) byte {
	w.t.Helper()
	w.send(packets.Subscribe, filter(s), packetID(w.newID()))
	return w.await(packets.Suback, 0).ReasonCodes[0]
}

func filter(s packets.Subscription) option {
	return func(pk *packet) {
		pk.Filters, pk.Properties.SubscriptionIdentifier = packets.Subscriptions{s}, []int{s.Identifier}
	}
}

// subscribe returns w.
func (w *wire) subscribe(qos byte, filters ...string) *wire {
	w.t.Helper()
	for _, f := range filters {
		if code := w.trySubscribe(packets.Subscription{Filter: f, Qos: qos}); code != qos {
			w.t.Fatalf("subscribing to %s gave %#x", f, code)
		}
	}
	return w
}

func text(pk *packet) string { return pk.TopicName + " " + string(pk.Payload) }

// peek returns the next message, and leaves it unacknowledged.
func (w *wire) peek() *packet {
	w.t.Helper()
	return w.await(packets.Publish, 0)
}

// receive sees the next message through its whole exchange.
func (w *wire) receive() *packet {
	w.t.Helper()
	pk := w.peek()
	switch id := packetID(pk.PacketID); pk.FixedHeader.Qos {
	case 1:
		w.send(packets.Puback, id)
	case 2:
		w.send(packets.Pubrec, id)
		harness.Equal(w.t, w.await(packets.Pubrel, 0).PacketID, pk.PacketID)
		w.send(packets.Pubcomp, id)
	}
	return pk
}

// expect checks the next messages, each given as "TOPIC PAYLOAD".
func (w *wire) expect(messages ...string) {
	w.t.Helper()
	for _, want := range messages {
		harness.Equal(w.t, text(w.receive()), want)
	}
}

// ping checks that the answer to a ping is the next packet.
func (w *wire) ping() {
	w.t.Helper()
	w.send(packets.Pingreq)
	w.await(packets.Pingresp, 0)
}

// quiet checks that no message waits, by one that would come after it.
func (w *wire) quiet(c harness.Client) {
	w.t.Helper()
	topic := "quiet/" + rand.Text()
	w.subscribe(1, topic)
	sender := dial(w.t, c)
	sender.publish(topic, "", 1)
	sender.leave()
	w.expect(topic + " ")
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %.400q, want it to hold %q", got, want)
	}
}

// field returns the JSON at a path in a message.
func field(pk *packet, path ...string) string { return harness.Get(string(pk.Payload), path...) }

// token returns the client of a new token. grants is further members of its params.
func token(n harness.Client, id, role string, grants ...string) harness.Client {
	return n.As(fmt.Sprintf(`{%s}`, strings.Join(append(grants, fmt.Sprintf(`"id": %q, "role": %q`, id, role)), ", ")))
}
