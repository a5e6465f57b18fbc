package broker_test

import (
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestBrokenPackets(t *testing.T) {
	n := start(t, "")
	malformed, violation := packets.ErrMalformedPacket, packets.ErrProtocolViolation
	for name, c := range map[string]struct {
		bytes string
		code  packets.Code
	}{
		"a length of five bytes":     {"\x30\x80\x80\x80\x80\x00", malformed},
		"a length of 256 MiB":        {"\x30\xff\xff\xff\x7f", packets.ErrPacketTooLarge},
		"a topic past the end":       {"\x30\x03\x00\x09a", malformed},
		"properties past the end":    {"\x30\x05\x00\x01a\x01\x03", malformed},
		"a topic that is not UTF-8":  {"\x30\x04\x00\x01\xff\x00", malformed},
		"a filter without options":   {"\x82\x06\x00\x01\x00\x00\x01a", malformed},
		"reserved flags":             {"\xc1\x00", malformed},
		"a reserved type":            {"\x00\x00", violation},
		"QoS 3":                      {"\x36\x06\x00\x01a\x00\x01\x00", violation},
		"packet id 0":                {"\x32\x06\x00\x01a\x00\x00\x00", violation},
		"an empty topic":             {"\x30\x03\x00\x00\x00", violation},
		"a wildcard in a topic":      {"\x30\x04\x00\x01#\x00", violation},
		"a wildcard to respond to":   {"\x30\x08\x00\x01a\x04\x08\x00\x01#", violation},
		"a topic alias":              {"\x30\x07\x00\x01a\x03\x23\x00\x01", packets.ErrTopicAliasInvalid},
		"no filters":                 {"\x82\x03\x00\x01\x00", violation},
		"subscription identifier 0":  {"\x82\x09\x00\x01\x02\x0b\x00\x00\x01a\x00", violation},
		"retain handling 3":          {"\x82\x07\x00\x01\x00\x00\x01a\x30", violation},
		"no-local in a group":        {"\x82\x10\x00\x01\x00\x00\x0a$share/g/a\x04", violation},
		"a second CONNECT":           {"\x10\x0d\x00\x04MQTT\x05\x02\x00\x00\x00\x00\x00", violation},
		"an expiry only at the end":  {"\xe0\x07\x00\x05\x11\x00\x00\x00\x01", violation},
		"a packet that servers send": {"\xd0\x00", violation},
	} {
		t.Run(name, func(t *testing.T) {
			w := dial(t, n.Client)
			_, err := w.Write([]byte(c.bytes))
			harness.Check(t, err)
			w.dismissed(c.code)
		})
	}
	for _, first := range []string{"GET / HTTP/1.1\r\n", "\x30\x03\x00\x01a", "\x10\xff\xff\xff\x7f"} {
		w := open(t, n.Client)
		_, err := w.Write([]byte(first))
		harness.Check(t, err)
		w.awaitEnd()
	}
}

func TestBadPayloads(t *testing.T) {
	n := start(t, "limits: {message: 100KiB}")
	w := caller(t, n.Client)
	large, deep := strings.Repeat("x", 1<<20), strings.Repeat("[", 20_000)+strings.Repeat("]", 20_000)
	for payload, c := range map[string]struct {
		status, cause string
		code          packets.Code
	}{
		`{"params": {`:                        {"invalid", "malformed JSON at byte", packets.ErrPayloadFormatInvalid},
		`[]`:                                  {"invalid", "must be an object", packets.ErrPayloadFormatInvalid},
		`{"params": 1}`:                       {"invalid", "params must be", packets.ErrPayloadFormatInvalid},
		`{"event": {}}`:                       {"invalid", "the fields are: header, params", packets.ErrPayloadFormatInvalid},
		`{"header": {"id": 1}}`:               {"invalid", "header.id must be a string", packets.ErrPayloadFormatInvalid},
		`{"params": {"event": ` + deep + `}}`: {"too_large", "nested too deeply", packets.ErrQuotaExceeded},
		large:                                 {"too_large", "limits.message", packets.ErrQuotaExceeded},
	} {
		pk := w.ask("location/home/:request/ingest", payload)
		harness.Equal(t, field(pk, "response", "status"), `"status.failure.`+c.status+`"`)
		contains(t, field(pk, "response", "error"), c.cause)
		w.refused("system/:event/bad", payload, c.code, c.cause)
	}

	subscriber := dial(t, n.Client).subscribe(0, "plain")
	w.refused("plain", large[:100<<10+1], packets.ErrQuotaExceeded, "limits.message")
	old := dial(t, n.Client, v311)
	old.post("plain", large, 1)
	old.awaitEnd()
	for _, untouched := range []string{large[:100<<10], deep, "\x00\xff{"} {
		w.publish("plain", untouched, 1)
		subscriber.expect("plain " + untouched)
	}
}
