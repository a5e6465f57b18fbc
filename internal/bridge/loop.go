package bridge

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"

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

// Mosquitto names each of its bridges in a retained message, by the client id
// that the bridge has at its far end.
const (
	announcements   = "$SYS/broker/connection/+/state"
	maxTheirBridges = 64
)

// announced returns the client id in the topic of an announcement.
func announced(topic string) (clientID string, ok bool) {
	if !(cluster.Grant{announcements}).Covers(topic) {
		return "", false
	}
	clientID = strings.Split(topic, "/")[3]
	return clientID, len(clientID) <= 256
}

func (r *record) learn(clientID string) {
	if !slices.Contains(r.TheirBridges, clientID) {
		r.TheirBridges = append(r.TheirBridges[max(0, len(r.TheirBridges)+1-maxTheirBridges):], clientID)
	}
}

// sessionOf is the broker's key for the session of a caller and a client id.
func sessionOf(caller, clientID string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%t\x00%s\x00%s", caller == "anonymous", caller, clientID))
	return "mqtt:" + hex.EncodeToString(sum[:16])
}

// leadsBack reports whether a caller's session is the other broker's bridge.
func (r *record) leadsBack(caller, session string) bool {
	if r.Back != nil {
		return caller == r.Back.User && session == sessionOf(caller, r.Back.ClientID)
	}
	return slices.ContainsFunc(r.TheirBridges, func(id string) bool { return session == sessionOf(caller, id) })
}

func (r *record) cameBack(m *cluster.Message) bool {
	return m.Session != "" && r.leadsBack(m.Header.From, m.Session)
}

// sessions follows the persistent sessions that subscribe as bridges do.
type sessions struct {
	mu      sync.Mutex
	callers map[string]string // by session
	// found has the answers of wayBack, each good for the record it was asked with.
	found map[string]finding
}

type finding struct {
	of      *record
	session string
}

func (s *sessions) follow(node *cluster.Node) error {
	s.reset()
	return node.Watch("route", cluster.Watcher{Replay: true, Change: s.routeChanged, Reset: s.reset})
}

func (s *sessions) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.callers, s.found = make(map[string]string), make(map[string]finding)
}

func (s *sessions) routeChanged(c cluster.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var route cluster.Route
	if bytes.Contains(c.Value, []byte(`"no_local"`)) && json.Unmarshal(c.Value, &route) == nil {
		s.callers[c.Key.Owner] = route.Reader.ID
		clear(s.found)
	} else if _, known := s.callers[c.Key.Owner]; known {
		delete(s.callers, c.Key.Owner)
		clear(s.found)
	}
}

// wayBack returns the session of the other broker's bridge, or "".
func (s *sessions) wayBack(r *record) string {
	if r.Back != nil {
		return sessionOf(r.Back.User, r.Back.ClientID)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.found[r.ID]
	if f.of != r {
		f = finding{of: r}
		for session, caller := range s.callers {
			if r.leadsBack(caller, session) {
				f.session = max(f.session, session)
			}
		}
		s.found[r.ID] = f
	}
	return f.session
}
