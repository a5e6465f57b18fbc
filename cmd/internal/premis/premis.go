// Package premis writes the histories of items as PREMIS 3.0, and reads them
// from any version of it.
//
// An item is an object, and each entry of its history an event that links to
// it. What PREMIS has no place for is under names of Troupe's own, so that an
// export is read back as it was.
package premis

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine"
)

// Item is an item as the item service gives and takes it.
type Item struct {
	ID           string         `json:"id"`
	Types        []string       `json:"types,omitempty"`
	Data         jsontext.Value `json:"data,omitempty"`
	LastModified time.Time      `json:"lastModified,omitzero"`
	Events       []Event        `json:"events,omitempty"`
}

// Event is an entry of a history.
type Event struct {
	Event   string             `json:"event"`
	Agent   string             `json:"agent"`
	Outcome engine.ItemOutcome `json:"outcome"`
	Details jsontext.Value     `json:"details,omitempty"`
	Time    time.Time          `json:"time"`
	Old     bool               `json:"old,omitempty"`
}

// ours is the type of the identifiers that an export has.
const ours = "troupe"

// The types of an object's significant properties.
const (
	typeProperty     = "troupe:type"
	dataProperty     = "troupe:data"
	modifiedProperty = "troupe:lastModified"
)

// The elements that are used, with their children in the order of the schema.
type (
	object struct {
		Category    string     `xml:"xsi:type,attr"`
		Identifiers []objectID `xml:"objectIdentifier"`
		Properties  []property `xml:"significantProperties"`
		Events      []eventRef `xml:"linkingEventIdentifier"`
	}
	objectID struct {
		Type  string `xml:"objectIdentifierType"`
		Value string `xml:"objectIdentifierValue"`
	}
	property struct {
		Type  string `xml:"significantPropertiesType"`
		Value string `xml:"significantPropertiesValue"`
	}
	eventRef struct {
		Value string `xml:"linkingEventIdentifierValue"`
	}

	event struct {
		IDType   string      `xml:"eventIdentifier>eventIdentifierType"`
		ID       string      `xml:"eventIdentifier>eventIdentifierValue"`
		Type     string      `xml:"eventType"`
		DateTime string      `xml:"eventDateTime"`
		Detail   []string    `xml:"eventDetail"` // until version 3
		Details  []detail    `xml:"eventDetailInformation"`
		Outcomes []outcome   `xml:"eventOutcomeInformation"`
		Agents   []agentRef  `xml:"linkingAgentIdentifier"`
		Objects  []objectRef `xml:"linkingObjectIdentifier"`
	}
	detail struct {
		Text string `xml:"eventDetail"`
	}
	outcome struct {
		Word    string          `xml:"eventOutcome"`
		Details []outcomeDetail `xml:"eventOutcomeDetail"`
	}
	outcomeDetail struct {
		Text      string     `xml:",chardata"` // in version 1
		Note      string     `xml:"eventOutcomeDetailNote,omitempty"`
		Extension *extension `xml:"eventOutcomeDetailExtension"`
	}
	extension struct {
		// JSON is the details, where the note cannot hold them exactly.
		JSON string `xml:"urn:troupe:item details,omitempty"`
		Old  bool   `xml:"urn:troupe:item old,omitempty"`
	}
	agentRef struct {
		Type  string `xml:"linkingAgentIdentifierType"`
		Value string `xml:"linkingAgentIdentifierValue"`
	}
	objectRef struct {
		Type  string `xml:"linkingObjectIdentifierType"`
		Value string `xml:"linkingObjectIdentifierValue"`
	}

	agent struct {
		IDType string `xml:"agentIdentifier>agentIdentifierType"`
		ID     string `xml:"agentIdentifier>agentIdentifierValue"`
	}
)
