package bridge

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/troupe-run/troupe/cluster"
)

// Two things keep messages from going round. Neither compares a message with
// earlier ones, since a device may well say the same thing twice.
//
// A message that crosses gets a mark, and crosses no more. That ends any ring of
// brokers that speak MQTT 5.
//
// A bridge that speaks 3.1.1, as Mosquitto's do by default, loses the mark. So
// the other broker's own bridge is found among the sessions here. What it
// publishes does not go out. What comes in is published in the name of its
// session, and a bridge is not sent its own messages.

// markName is that of the user property.
const markName = "troupe-bridge"

// mark returns false if a message has crossed before. The mark names the
// payload, because a client may copy a message's properties to its reply.
func (r *record) mark(m *cluster.Message) bool {
	mark := [2]string{markName, fmt.Sprintf("%s-%08x", r.ID, crc32.ChecksumIEEE(m.Payload))}
	if slices.Contains(m.User, mark) {
		return false
	}
	m.User = append(slices.Clip(m.User), mark)
	return true
}

// cameBack reports whether the other broker's bridge published a message.
func (r *record) cameBack(m *cluster.Message) bool {
	if m.Session == "" {
		return false
	}
	return m.Session == r.WayBack || slices.ContainsFunc(r.TheirBridges, func(id string) bool { return m.Session == sessionOf(m.Header.From, id) })
}
