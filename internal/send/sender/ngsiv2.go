package sender

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// version2 is NGSIv2.
type version2 struct{ *broker }

func (b version2) list(query url.Values, polygon [][2]float64) ([]entity, string, error) {
	query.Set("options", "count")
	query.Set("attrs", "__NONE") // Orion's word for an attribute that nothing has
	if polygon != nil {
		points := make([]string, len(polygon))
		for i, p := range polygon {
			points[i] = strconv.FormatFloat(p[1], 'f', -1, 64) + "," + strconv.FormatFloat(p[0], 'f', -1, 64)
		}
		query.Set("georel", "coveredBy")
		query.Set("geometry", "polygon")
		query.Set("coords", strings.Join(points, ";"))
	}
	return b.page("/v2/entities", query, "Fiware-Total-Count")
}

type attribute2 struct {
	Type     string         `json:"type,omitempty"`
	Value    jsontext.Value `json:"value"`
	Metadata jsontext.Value `json:"metadata,omitzero"`
}

func (b version2) change(entities []entity) error {
	attributes := make(map[string]attribute2, len(b.Attributes))
	for _, a := range b.Attributes {
		attributes[a.Name] = attribute2{a.Type, jsontext.Value(a.Value), jsontext.Value(a.Metadata)}
	}
	_, err := b.ask(http.MethodPost, "/v2/op/update", encode(struct {
		ActionType string                `json:"actionType"`
		Entities   []changed[attribute2] `json:"entities"`
	}{b.action.Name, withAttributes(entities, attributes)}))
	return err
}

// changed is an entity with attributes of the form A.
type changed[A any] struct {
	entity
	Attributes map[string]A `json:",embed"`
}

func withAttributes[A any](entities []entity, attributes map[string]A) []changed[A] {
	all := make([]changed[A], len(entities))
	for i, e := range entities {
		all[i] = changed[A]{e, attributes}
	}
	return all
}
