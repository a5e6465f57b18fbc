package action

import (
	"encoding/json"
	"time"
)

// Message is a Send that has been filled in. The engine's Action documents
// the fields.
type Message struct {
	Type, Target, Name string
	Headers            map[string]string
	Body               string
	QoS                byte
	Retain             bool
	Interval           time.Duration
	ByEntity           bool
	Server             *Server
	Mail               *Mail
	Update             *Update
}

// Server is one that a rule names in place of the node's. Without a Host, it
// is an account on the node's.
type Server struct {
	// Host is a name or an address, or the URL of an SMS gateway.
	Host     string `json:"host,omitempty"`
	Port     int    `json:"port,omitzero"`
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`

	// TLS is for mail: "implicit", "required" or "none". By default STARTTLS is
	// used if the server offers it.
	TLS        string `json:"tls,omitempty"`
	Insecure   bool   `json:"insecure,omitzero"`
	ServerName string `json:"server_name,omitempty"`
	// CA is PEM.
	CA string `json:"ca,omitempty"`
}

// Mail has the recipients of an email, as in its header.
type Mail struct {
	To  []string `json:"to,omitempty"`
	CC  []string `json:"cc,omitempty"`
	BCC []string `json:"bcc,omitempty"`
}

// Update is a change to the entities of a context broker, in no version's terms.
type Update struct {
	// Version is "2" or "ld". By default it is that of the node's broker.
	Version string `json:"version,omitempty"`
	// Context is the URL of an NGSI-LD @context.
	Context string `json:"context,omitempty"`
	// Service and Subservice replace those of the rule's location.
	Service    string `json:"service,omitempty"`
	Subservice string `json:"subservice,omitempty"`
	Trust      string `json:"trust,omitempty"`

	// Without an ID, the entities are those that Filter finds.
	ID         string            `json:"id,omitempty"`
	Type       string            `json:"type,omitempty"`
	Filter     map[string]string `json:"filter,omitempty"`
	Attributes []Attribute       `json:"attributes"`
}

// Attribute is one of an entity.
type Attribute struct {
	Name     string          `json:"name"`
	Type     string          `json:"type,omitempty"`
	Value    json.RawMessage `json:"value"`
	Metadata json.RawMessage `json:"metadata,omitzero"`
}
