package broker

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

const (
	version31  = 3
	version311 = 4
	version5   = 5
)

const (
	// overhead is the room that a packet has beside its payload.
	overhead = 128 << 10
	// A publish of up to this many times the limit is read to its end, so that
	// its sender can be told. Beyond that the connection is closed.
	tolerance = 16
)

// readPacket reads a packet whose payload may have limit bytes. A publish that
// has more is returned cut short, but still too long.
func readPacket(r *bufio.Reader, version byte, limit int, pk *packets.Packet) error {
	*pk = packets.Packet{ProtocolVersion: version}
	first, err := r.ReadByte()
	if err != nil {
		return err
	}
	if err := pk.FixedHeader.Decode(first); err != nil {
		return err
	}
	size, err := readLength(r)
	if err != nil {
		return err
	}
	kept := min(size, limit+overhead)
	if size > kept && (pk.FixedHeader.Type != packets.Publish || size > tolerance*limit) {
		return packets.ErrPacketTooLarge
	}
	body := make([]byte, kept)
	if _, err := io.ReadFull(r, body); err != nil {
		return err
	}
	if _, err := r.Discard(size - kept); err != nil {
		return err
	}
	pk.FixedHeader.Remaining = size
	if err := decode(pk, body); err != nil {
		return fmt.Errorf("%w: %w", packets.ErrMalformedPacket, err)
	}
	if size > kept && len(pk.Payload) <= limit {
		return packets.ErrPacketTooLarge
	}
	return nil
}

// readLength stops at four bytes, where the codec would read on for ever.
func readLength(r io.ByteReader) (size int, err error) {
	for i := range 4 {
		digit, err := r.ReadByte()
		if size |= int(digit&0x7f) << (7 * i); err != nil || digit < 0x80 {
			return size, err
		}
	}
	return 0, packets.ErrMalformedVariableByteInteger
}

func decode(pk *packets.Packet, body []byte) (err error) {
	defer func() {
		if recover() != nil { // the codec indexes past the end of some packets that are cut short
			err = errors.New("it is cut short")
		}
	}()
	switch pk.FixedHeader.Type {
	case packets.Publish:
		return pk.PublishDecode(body)
	case packets.Connect:
		return pk.ConnectDecode(body)
	case packets.Puback, packets.Pubrec, packets.Pubrel, packets.Pubcomp:
		return pk.PubackDecode(body)
	case packets.Subscribe:
		return pk.SubscribeDecode(body)
	case packets.Unsubscribe:
		return pk.UnsubscribeDecode(body)
	case packets.Disconnect:
		if len(body) > 0 { // the codec overlooks a reason that stands alone
			pk.ReasonCode = body[0]
		}
		return pk.DisconnectDecode(body)
	default:
		return nil
	}
}

// encoders has the packets that the broker sends, by type.
var encoders = [...]func(*packets.Packet, *bytes.Buffer) error{
	packets.Connack: (*packets.Packet).ConnackEncode, packets.Disconnect: (*packets.Packet).DisconnectEncode,
	packets.Publish: (*packets.Packet).PublishEncode, packets.Puback: (*packets.Packet).PubackEncode,
	packets.Pubrec: (*packets.Packet).PubrecEncode, packets.Pubrel: (*packets.Packet).PubrelEncode,
	packets.Pubcomp: (*packets.Packet).PubcompEncode, packets.Pingresp: (*packets.Packet).PingrespEncode,
	packets.Suback: (*packets.Packet).SubackEncode, packets.Unsuback: (*packets.Packet).UnsubackEncode,
}

func encode(out *bytes.Buffer, pk *packets.Packet) {
	if pk.FixedHeader.Type == packets.Pubrel {
		pk.FixedHeader.Qos = 1
	}
	_ = encoders[pk.FixedHeader.Type](pk, out) // cannot fail for the packets that the broker makes
}

// encodeWithoutPayload encodes all of a publish that comes before its payload.
func encodeWithoutPayload(out *bytes.Buffer, pk *packets.Packet) {
	var head bytes.Buffer
	size := len(pk.Payload)
	pk.Payload = nil
	encode(&head, pk)
	variable := head.Bytes()[head.Len()-pk.FixedHeader.Remaining:]
	pk.FixedHeader.Remaining += size
	pk.FixedHeader.Encode(out)
	out.Write(variable)
}

// withReason returns a packet of a type that reports err, which may be nil.
func withReason(kind byte, id uint16, err error) *packets.Packet {
	pk := &packets.Packet{FixedHeader: packets.FixedHeader{Type: kind}, PacketID: id}
	if err != nil {
		const most = 256
		text := strings.ReplaceAll(err.Error(), "\x00", "")
		pk.ReasonCode, pk.Properties.ReasonString = codeOf(err).Code, strings.ToValidUTF8(text[:min(len(text), most)], "")
	}
	return pk
}

func codeOf(err error) packets.Code {
	if code, ok := errors.AsType[packets.Code](err); ok {
		return code
	}
	switch cluster.StatusOf(err) {
	case cluster.StatusUnauthorized:
		return packets.ErrNotAuthorized
	case cluster.StatusInvalid:
		return packets.ErrPayloadFormatInvalid
	case cluster.StatusBusy, cluster.StatusTooLarge:
		return packets.ErrQuotaExceeded
	default:
		return packets.ErrUnspecifiedError
	}
}

// toMessage returns the message of a publish or a will, without its header.
func toMessage(topic string, payload []byte, p *packets.Properties) *cluster.Message {
	m := &cluster.Message{
		Topic: topic, Payload: payload,
		ResponseTopic: p.ResponseTopic, CorrelationData: p.CorrelationData, ContentType: p.ContentType, UTF8: p.PayloadFormat == 1,
	}
	for _, property := range p.User {
		m.User = append(m.User, [2]string{property.Key, property.Val})
	}
	return m
}

// toPacket returns the publish of a delivery at now, in UNIX seconds.
func toPacket(d *cluster.Delivery, now int64) packets.Packet {
	m := d.Message
	pk := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: d.QoS, Retain: d.Retain},
		TopicName:   d.Topic, Payload: m.Payload, Mods: packets.Mods{AllowResponseInfo: true},
		Properties: packets.Properties{
			ResponseTopic: m.ResponseTopic, CorrelationData: m.CorrelationData, ContentType: m.ContentType,
			PayloadFormat: 1, PayloadFormatFlag: m.UTF8, SubscriptionIdentifier: d.IDs,
		},
	}
	if m.Expires != 0 {
		pk.Properties.MessageExpiryInterval = uint32(max(m.Expires-now, 1))
	}
	for _, property := range m.User {
		pk.Properties.User = append(pk.Properties.User, packets.UserProperty{Key: property[0], Val: property[1]})
	}
	return pk
}
