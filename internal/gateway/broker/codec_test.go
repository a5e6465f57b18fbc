package broker

import (
	"bufio"
	"bytes"
	"reflect"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// FuzzReadPacket checks that no input makes the reader panic, and that whatever
// it takes for a publish reaches a subscriber as the same message.
func FuzzReadPacket(f *testing.F) {
	for _, seed := range []string{
		"\x10\x0d\x00\x04MQTT\x05\x02\x00\x00\x00\x00\x00",
		"\x10\x1a\x00\x04MQTT\x04\xce\x00\x3c\x00\x01c\x00\x01w\x00\x00\x00\x01u\x00\x01p",
		"\x30\x05\x00\x01a\x00x\xc0\x00",
		"\x35\x18\x00\x01a\x00\x07\x11\x01\x01\x08\x00\x01r\x09\x00\x01c\x26\x00\x01k\x00\x01vx",
		"\x82\x09\x00\x01\x02\x0b\x01\x00\x01a\x2d",
		"\xa2\x06\x00\x01\x00\x00\x01a",
		"\x62\x02\x00\x01\xe0\x01\x04",
	} {
		f.Add([]byte(seed), true)
		f.Add([]byte(seed), false)
	}
	f.Fuzz(func(t *testing.T, data []byte, modern bool) {
		const limit = 1 << 20
		version := byte(version311)
		if modern {
			version = version5
		}
		var pk, again packets.Packet
		for r := bufio.NewReader(bytes.NewReader(data)); readPacket(r, version, limit, &pk) == nil; {
			if pk.FixedHeader.Type != packets.Publish || validatePublish(&pk) != nil {
				continue
			}
			m := toMessage(pk.TopicName, pk.Payload, &pk.Properties)
			out := toPacket(&cluster.Delivery{Message: m, Topic: m.Topic}, 0)
			out.ProtocolVersion = version
			var written bytes.Buffer
			encode(&written, &out)
			if err := readPacket(bufio.NewReader(&written), version, limit, &again); err != nil {
				t.Fatal(err)
			}
			got := toMessage(again.TopicName, again.Payload, &again.Properties)
			if len(m.CorrelationData) == 0 { // empty and absent are the same
				m.CorrelationData = nil
			}
			if !reflect.DeepEqual(got, m) {
				t.Errorf("got  %+v\nwant %+v", got, m)
			}
		}
	})
}
