package sender

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
)

// linked is NGSI-LD.
type linked struct{ *broker }

const linkedRoot = "/ngsi-ld/v1"

func newLinked(b *broker, tenant ngsi.Tenant, context string) linked {
	// Perseo's name for the default tenant would be that of another here.
	if tenant.Service == "" || tenant.Service == ngsi.Default.Service {
		b.common.Del("Fiware-Service")
	} else {
		b.common.Set("NGSILD-Tenant", tenant.Service)
	}
	if context != "" {
		b.common.Set("Link", "<"+context+`>; rel="http://www.w3.org/ns/json-ld#context"; type="application/ld+json"`)
	}
	return linked{b}
}

func (b linked) list(query url.Values, polygon [][2]float64) ([]entity, string, error) {
	query.Set("count", "true")
	if polygon != nil {
		query.Set("georel", "within")
		query.Set("geometry", "Polygon")
		query.Set("coordinates", encode([][][2]float64{polygon}))
	}
	return b.page(linkedRoot+"/entities", query, "NGSILD-Results-Count")
}

// batchOperations are the nearest to each actionType.
var batchOperations = map[string]string{
	"append":       "upsert?options=update",
	"replace":      "upsert?options=replace",
	"update":       "update",
	"appendStrict": "update?options=noOverwrite",
}

func (b linked) change(entities []entity) error {
	switch {
	case b.action.Name != "delete":
		attributes := make(map[string]members, len(b.Attributes))
		for _, a := range b.Attributes {
			attributes[a.Name] = linkedAttribute(a)
		}
		return b.batch(batchOperations[b.action.Name], encode(withAttributes(entities, attributes)))
	case len(b.Attributes) > 0:
		return b.deleteAttributes(entities)
	}
	ids := make([]string, len(entities))
	for i, e := range entities {
		ids[i] = e.ID
	}
	return b.batch("delete", encode(ids))
}

// batch reads the failures of single entities, which come with a 207.
func (b linked) batch(operation, body string) error {
	response, err := b.ask(http.MethodPost, linkedRoot+"/entityOperations/"+operation, body)
	if response.Status != http.StatusMultiStatus {
		return err
	}
	var result struct {
		Errors []struct {
			ID    string         `json:"entityId"`
			Error jsontext.Value `json:"error"`
		} `json:"errors"`
	}
	if err := cluster.Decode("the broker's answer", []byte(response.Body), &result, false); err != nil || len(result.Errors) == 0 {
		return err
	}
	var failed refusals
	for _, e := range result.Errors {
		failed = append(failed, finalf("%s: the broker answered %s", e.ID, b.excerpt(string(e.Error))))
	}
	return failed
}

// deleteAttributes makes a call for each, since no batch operation does it.
func (b linked) deleteAttributes(entities []entity) error {
	var failed refusals
	for _, e := range entities {
		var first error
		for _, a := range b.Attributes {
			_, err := b.ask(http.MethodDelete, linkedRoot+"/entities/"+url.PathEscape(e.ID)+"/attrs/"+url.PathEscape(a.Name), "")
			if err != nil && (!setbackOf(err).rejected || !setbackOf(err).final) {
				return err
			} else if err != nil && first == nil {
				first = fmt.Errorf("%s: %w", e.ID, err)
			}
		}
		if first != nil {
			failed = append(failed, first)
		}
	}
	if failed == nil {
		return nil
	}
	return failed
}

type members = map[string]jsontext.Value

// linkedAttribute takes the types of either version. Metadata become the members
// of NGSI-LD that they are named after, or else properties of the attribute.
func linkedAttribute(a engine.Attribute) members {
	out := property(a.Type, jsontext.Value(a.Value))
	var metadata members
	_ = json.Unmarshal(a.Metadata, &metadata) // the engine has made sure of an object, or none
	for name, v := range metadata {
		var typed struct {
			Type  string         `json:"type"`
			Value jsontext.Value `json:"value"`
		}
		if json.Unmarshal(v, &typed) == nil && typed.Value != nil {
			v = typed.Value
		}
		if !slices.Contains([]string{"observedAt", "unitCode", "datasetId"}, name) {
			v = raw(property(typed.Type, v))
		}
		if out[name] == nil {
			out[name] = v
		}
	}
	return out
}

func property(kind string, v jsontext.Value) members {
	switch kind = strings.ToLower(kind); {
	case v.Kind() == 'n': // JSON-LD would drop a bare null
		v = raw(members{"@type": raw("@json"), "@value": v})
	case kind == "relationship":
		return members{"type": raw("Relationship"), "object": v}
	case kind == "geoproperty", kind == "geo:json":
		return members{"type": raw("GeoProperty"), "value": v}
	case kind == "datetime":
		v = raw(members{"@type": raw("DateTime"), "@value": v})
	}
	return members{"type": raw("Property"), "value": v}
}
