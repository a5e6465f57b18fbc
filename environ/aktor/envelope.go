package aktor

import (
	"crypto/rand"
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The levels that set a topic apart from plain MQTT.
const (
	requestLevel  = "/:request/"
	responseLevel = "/:response"
	eventLevel    = "/:event/"
	eventsPrefix  = "$events/"
)

// Header is what the node stamps on a request or an event.
type Header struct {
	// From is the id of the sender, which the node vouches for.
	From string `json:"from,omitempty"`
	ID   string `json:"id"`
	// Correlator is shared by everything that one event causes.
	Correlator string `json:"correlator,omitempty"`
	// Timestamp is in UNIX milliseconds.
	Timestamp int64 `json:"timestamp,omitempty"`
}

// An Option sets part of the header of a request or an event.
type Option struct{ apply func(*Header) }

// WithID names a request or an event, in place of a random id. What is sent
// again under the same id takes effect once.
func WithID(id string) Option { return Option{func(h *Header) { h.ID = id }} }

// WithCorrelator passes on the correlator of the request or event that caused
// this one, which lets the node cut a loop. Give it to nothing else: a rule
// stops acting once a correlator has come to it too often.
func WithCorrelator(correlator string) Option {
	return Option{func(h *Header) { h.Correlator = correlator }}
}

func apply(h Header, options []Option) Header {
	for _, option := range options {
		option.apply(&h)
	}
	return h
}

// envelope is the payload of a request or an event.
type envelope struct {
	Header Header          `json:"header"`
	Params json.RawMessage `json:"params"`
}

// seal checks the id itself, because the node would answer a bad one under
// another, which nobody is waiting for.
func seal(params any, options []Option) (id string, payload []byte, err error) {
	e := envelope{Header: apply(Header{}, options)}
	if e.Header.ID == "" {
		e.Header.ID = rand.Text()
	}
	const maxID = 256
	for _, text := range []string{e.Header.ID, e.Header.Correlator} {
		if len(text) > maxID || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			return "", nil, failf(StatusInvalid, "an id or correlator must be one line of text, of at most %d bytes", maxID)
		}
	}
	if e.Params, err = marshalObject(params); err != nil {
		return "", nil, failf(StatusInvalid, "params: %v", err)
	}
	payload, err = json.Marshal(e)
	return e.Header.ID, payload, err
}

// marshalObject takes nil for the empty object.
func marshalObject(v any) (json.RawMessage, error) {
	data, err := json.Marshal(v)
	switch {
	case err != nil:
		return nil, err
	case string(data) == "null":
		return json.RawMessage("{}"), nil
	case data[0] != '{':
		return nil, failf(StatusInvalid, "%T is no JSON object", v)
	default:
		return data, nil
	}
}

// checkTopic refuses what MQTT has a broker hang up for.
func checkTopic(topic string) error {
	const maxTopic = 1<<16 - 1
	if topic == "" || len(topic) > maxTopic || !utf8.ValidString(topic) || strings.ContainsAny(topic, "+#\x00") {
		return failf(StatusInvalid, "%.100q is no topic: it must be text without the wildcards + and #", topic)
	}
	return nil
}
