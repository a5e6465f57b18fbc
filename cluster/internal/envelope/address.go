package envelope

import (
	"strings"

	"github.com/troupe-run/troupe/cluster/internal/topic"
)

// The levels that set a topic apart from plain MQTT.
const (
	requestLevel  = "/:request/"
	responseLevel = "/:response"
	eventLevel    = "/:event/"
	// Events is the prefix under which an event is also delivered, by type.
	Events = "$events/"
)

// TopicKind is what a topic is for.
type TopicKind uint8

// The kinds of topic.
const (
	Plain TopicKind = iota
	RequestTopic
	ResponseTopic
	EventTopic
	// Malformed has a reserved level, but not the shape that goes with it.
	Malformed
)

// ParseTopic returns a topic's kind, its address, and the name of its request
// or the type of its event.
func ParseTopic(t string) (kind TopicKind, address, name string) {
	if !strings.Contains(t, ":") {
		return Plain, "", ""
	}
	for rest, more := t, true; more; {
		var level string
		address = strings.TrimSuffix(t[:len(t)-len(rest)], "/")
		level, rest, more = strings.Cut(rest, "/")
		switch level {
		case ":request":
			kind = RequestTopic
		case ":response":
			kind = ResponseTopic
		case ":event":
			kind = EventTopic
		default:
			continue
		}
		if address == "" || kind == ResponseTopic && more || kind != ResponseTopic && rest == "" {
			kind = Malformed
		}
		return kind, address, rest
	}
	return Plain, "", ""
}

// TypeNamedBy returns the type of event that a filter names. A wildcard names none.
func TypeNamedBy(filter string) (eventType string, ok bool) {
	_, filter = topic.Share(filter)
	if eventType, ok = strings.CutPrefix(filter, Events); !ok {
		var kind TopicKind
		kind, _, eventType = ParseTopic(filter)
		ok = kind == EventTopic
	}
	return eventType, ok && !strings.ContainsAny(eventType, "+#")
}

// ResponsesOf returns the topic on which a caller is answered.
func ResponsesOf(caller string) string { return caller + responseLevel }

// CheckAddress says what is wrong with an address or id, called name in errors.
func CheckAddress(name, address string) error {
	const maxAddress = 512
	if len(address) > maxAddress {
		return Failf(StatusTooLarge, "%s is longer than %d bytes", name, maxAddress)
	}
	if err := topic.Check(address); err != nil {
		return Failf(StatusInvalid, "%s %q %w", name, address, err)
	}
	if address[0] == '$' || strings.Contains("/"+address, "/:") {
		return Failf(StatusInvalid, `%s %q must not start with "$", or have a level that starts with ":"`, name, address)
	}
	return nil
}
