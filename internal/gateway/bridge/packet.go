package bridge

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"

	"github.com/troupe-run/troupe/cluster"
)

func toMessage(p *paho.Publish) *cluster.Message {
	properties := p.Properties
	m := &cluster.Message{
		Topic: p.Topic, Payload: p.Payload, QoS: p.QoS, Retain: p.Retain,
		ResponseTopic: properties.ResponseTopic, CorrelationData: properties.CorrelationData, ContentType: properties.ContentType,
		UTF8: properties.PayloadFormat != nil && *properties.PayloadFormat == 1,
	}
	if lifetime := properties.MessageExpiry; lifetime != nil && *lifetime > 0 {
		m.Expires = time.Now().Unix() + int64(*lifetime)
	}
	for _, property := range properties.User {
		m.User = append(m.User, [2]string{property.Key, property.Value})
	}
	return m
}

func toPacket(m *cluster.Message) *packets.Publish {
	properties := &packets.Properties{CorrelationData: m.CorrelationData}
	if fit(m.ResponseTopic) {
		properties.ResponseTopic = m.ResponseTopic
	}
	if fit(m.ContentType) {
		properties.ContentType = m.ContentType
	}
	if m.UTF8 {
		properties.PayloadFormat = new(byte(1))
	}
	if m.Expires != 0 {
		properties.MessageExpiry = new(uint32(max(m.Expires-time.Now().Unix(), 1)))
	}
	for _, property := range m.User {
		if fit(property[0]) && fit(property[1]) {
			properties.User = append(properties.User, packets.User{Key: property[0], Value: property[1]})
		}
	}
	return &packets.Publish{Topic: m.Topic, Payload: m.Payload, QoS: m.QoS, Retain: m.Retain, Properties: properties}
}

// fit reports whether any broker takes a text. Mosquitto hangs up on the others
// without a word, which would hold up the backlog for good.
func fit(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool {
		return unicode.In(r, unicode.Cc, unicode.Noncharacter_Code_Point)
	})
}

func sizeOf(p *packets.Publish) (int64, error) { return p.WriteTo(io.Discard) }

// reason is a code with which the other broker says no, and its own words.
type reason struct {
	code byte
	text string
}

var meanings = map[byte]string{
	0x80: "an unspecified error", 0x81: "a malformed packet", 0x82: "a protocol error", 0x83: "an error of its own",
	0x84: "it does not speak MQTT 5", 0x85: "the client id is not valid", 0x86: "a wrong user or password",
	0x87: "not authorized", 0x88: "it is unavailable", 0x89: "it is busy", 0x8A: "banned", 0x8B: "it is shutting down",
	0x8D: "the keep-alive ran out", 0x8E: "another client has connected with the same client id",
	0x8F: "the filter is not valid", 0x90: "the topic is not valid", 0x95: "the packet is too large",
	0x96: "the rate is too high", 0x97: "a quota is used up", 0x99: "the payload is not of its format",
	0xA2: "it takes no wildcards",
}

func (r reason) Error() string {
	parts := []string{fmt.Sprintf("the other broker says 0x%02X", r.code), meanings[r.code], r.text}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ": ")
}

// final reports whether a message would meet with the same again.
func (r reason) final() bool {
	switch r.code {
	case 0x81, 0x82, 0x90, 0x95, 0x99:
		return true
	}
	return false
}

const notAuthorized = 0x87
