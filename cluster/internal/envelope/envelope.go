// Package envelope is what travels: requests, responses and messages, the
// header that is stamped on them, and who may send and read which.
package envelope

import (
	"cmp"
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Header says where a request or message comes from. Only a node writes one.
type Header struct {
	From string `json:"from"`
	ID   string `json:"id"`
	// Correlator is shared by everything that one event causes.
	Correlator string `json:"correlator"`
	// Timestamp is in UNIX milliseconds.
	Timestamp int64 `json:"timestamp"`

	// Repeatable says that the sender chose the ID, and may send it again.
	Repeatable bool `json:"-" codec:"repeatable"`
	// Echoed says that the sender chose the Correlator.
	Echoed bool `json:"-" codec:"echoed"`
	// Trail names the rules that led here without leaving the cluster.
	Trail []string `json:"-" codec:"trail"`

	// first says that Stamp has made the Correlator up. It stays on the node.
	first bool
}

// Follows reports whether the correlator is older than the header: it was given
// to Stamp, or has been put in since.
func (h *Header) Follows() bool { return !h.first || !h.Repeatable && h.Correlator != h.ID }

const maxID = 256

// Stamp returns the header for something that arrives now. An empty id or
// correlator is made up.
func Stamp(from, id, correlator string) (Header, error) {
	h := Header{From: from, ID: id, Correlator: correlator, Timestamp: time.Now().UnixMilli(), Repeatable: id != "", Echoed: correlator != ""}
	var err error
	if !isID(id) || !isID(correlator) {
		h.Repeatable, h.Echoed = false, false
		err = Failf(StatusInvalid, "header.id and header.correlator must each be one line of UTF-8, of at most %d bytes", maxID)
	}
	if !h.Repeatable {
		h.ID = NewID()
	}
	switch h.first = !h.Echoed; {
	case h.Echoed:
	case h.Repeatable:
		h.Correlator = NewID()
	default:
		h.Correlator = h.ID
	}
	return h, err
}

func isID(text string) bool {
	return len(text) <= maxID && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

var (
	idPrefix = strings.ToLower(rand.Text()[:14]) + "-"
	lastID   atomic.Uint64
)

// NewID returns an id that no other process makes. It is no secret.
func NewID() string { return idPrefix + strconv.FormatUint(lastID.Add(1), 36) }

// Request asks the actor at an address to run an operation.
type Request struct {
	Header  Header
	Caller  Caller
	Address string
	Name    string
	// Params is a JSON object; empty stands for {}.
	Params []byte
}

// Topic returns the topic on which r travels.
func (r *Request) Topic() string { return r.Address + requestLevel + r.Name }

// Payload returns what r is on that topic.
func (r *Request) Payload() ([]byte, error) { return Seal(r.Header, r.Params) }

// Seal returns {"header": ..., "params": ...}, the payload of a request or an
// event. It fails if params is not a JSON object.
func Seal(h Header, params []byte) ([]byte, error) {
	return appendSealed(make([]byte, 0, headerSize+len(params)), &h, params)
}

// headerSize is room enough for most.
const headerSize = 160

func appendSealed(out []byte, h *Header, params []byte) ([]byte, error) {
	object := jsontext.Value(params)
	if len(params) == 0 || object.Kind() == 'n' {
		object = jsontext.Value("{}")
	}
	out, err := jsontext.AppendFormat(append(h.open(out), `,"params":`...), object, jsonopt.Lenient)
	if err != nil || object.Kind() != '{' {
		return nil, cmp.Or(Decode("params", params, new(struct{}), false), Failf(StatusInvalid, "params must be a JSON object"))
	}
	return append(out, '}'), nil
}

// open begins an object with h as its "header". Marshal would take a tenth of a request.
func (h *Header) open(out []byte) []byte {
	// The one error is broken UTF-8, which is replaced all the same.
	out, _ = jsontext.AppendQuote(append(out, `{"header":{"from":`...), h.From)
	out, _ = jsontext.AppendQuote(append(out, `,"id":`...), h.ID)
	out, _ = jsontext.AppendQuote(append(out, `,"correlator":`...), h.Correlator)
	return append(strconv.AppendInt(append(out, `,"timestamp":`...), h.Timestamp, 10), '}')
}

// Reply returns the message that answers r on its caller's topic.
func (r *Request) Reply(response Response) *Message {
	h := Header{From: r.Address, ID: NewID(), Correlator: r.Header.Correlator, Timestamp: time.Now().UnixMilli()}
	start := append(h.open(make([]byte, 0, 2*headerSize+len(r.Params)+len(response.JSON))), `,"request":`...)
	payload, err := appendSealed(start, &r.Header, r.Params)
	if err != nil {
		payload, _ = appendSealed(start, &r.Header, nil) // the response says what was wrong with them
	}
	payload = append(append(payload, `,"response":`...), response.JSON...)
	return &Message{Header: h, Topic: ResponsesOf(r.Header.From), Payload: append(payload, '}')}
}

// NewEvent returns the message in which h.From emits an event.
func NewEvent(h Header, eventType string, params []byte) (*Message, error) {
	m := &Message{Header: h, Topic: h.From + eventLevel + eventType, QoS: 1}
	if err := cmp.Or(topic.Check(eventType), topic.Check(m.Topic)); err != nil {
		return nil, Failf(StatusInvalid, "the event type %w", err)
	}
	var err error
	m.Payload, err = Seal(h, params)
	return m, err
}

// Message is what is published on a topic. It is immutable once published.
type Message struct {
	Header  Header `json:"-" codec:"header"`
	Topic   string `json:"topic"`
	Payload []byte `json:"payload"`
	QoS     byte   `json:"qos,omitzero"`
	Retain  bool   `json:"retain,omitzero"`
	// Expires is in UNIX seconds, or zero for never.
	Expires int64 `json:"expires,omitzero"`
	// Session is that of the publisher, for subscriptions that are NoLocal.
	Session string `json:"-" codec:"session"`

	// The properties of MQTT 5.
	ResponseTopic   string      `json:"response_topic,omitzero"`
	CorrelationData []byte      `json:"correlation_data,omitzero"`
	ContentType     string      `json:"content_type,omitzero"`
	UTF8            bool        `json:"utf8,omitzero"`
	User            [][2]string `json:"user,omitzero"`
}
