package openapi_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe/openapi"
	"github.com/troupe-run/troupe/internal/test/harness"
)

type (
	base struct {
		ID   string `json:"id"`
		Size string `json:"size"`
	}
	sample struct {
		base
		Size    uint            `json:"size"`
		At      time.Time       `json:"at,omitzero"`
		Raw     json.RawMessage `json:"raw"`
		Data    []byte          `json:"data"`
		Flags   map[string]bool `json:"flags"`
		Limit   *int            `json:"limit"`
		Parts   []sample        `json:"parts"`
		Skipped int             `json:"-"`
	}
)

func TestSchemasFollowGoTypes(t *testing.T) {
	of := reflect.TypeFor[sample]()
	document, err := openapi.Document("1", []cluster.Signature{{Address: "box/", Name: "put", Roles: []cluster.Role{cluster.System}, Params: of, Result: of}})
	harness.Check(t, err)
	var compact bytes.Buffer
	harness.Check(t, json.Compact(&compact, document))
	operation := harness.Get(compact.String(), "paths", "/v1/box/{name}/:request/put", "post")
	const params = `{"type":"object","properties":{"at":{"type":"string","format":"date-time"},"data":{"type":"string","contentEncoding":"base64"},` +
		`"flags":{"type":"object","additionalProperties":{"type":"boolean"}},"id":{"type":"string"},"limit":{"type":"integer"},` +
		`"parts":{"type":"array","items":{"$ref":"#/components/schemas/Nested1"}},"raw":{},"size":{"type":"integer","minimum":0}},"additionalProperties":false}`
	harness.Equal(t, harness.Get(operation, "requestBody", "content", "application/json", "schema"), params)
	harness.Equal(t, harness.Get(compact.String(), "components", "schemas", "Nested1"), params)
	harness.Equal(t, harness.Get(operation, "responses", "200", "content", "application/json", "schema", "properties", "limit"), `{"anyOf":[{"type":"integer"},{"type":"null"}]}`)
}

// The node lists an operation's fields when it is given one that it lacks.
func TestTheServedDocumentAgreesWithTheNode(t *testing.T) {
	n := harness.Start(t, "")
	device := n.As(`{"id":"door","role":"device"}`)
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	harness.Check(t, json.Unmarshal([]byte(device.Do(http.MethodGet, openapi.Path, "").Body), &document))
	compared, ids := 0, make(map[string]bool)
	for path, methods := range document.Paths {
		operation := string(methods["post"]) + string(methods["get"])
		if id := harness.Get(operation, "operationId"); ids[id] {
			t.Errorf("two operations have the id %s", id)
		} else {
			ids[id] = true
		}
		var params struct {
			Properties           map[string]json.RawMessage
			AdditionalProperties json.RawMessage
		}
		_ = json.Unmarshal([]byte(harness.Get(operation, "requestBody", "content", "application/json", "schema")), &params) // a GET has none
		if string(params.AdditionalProperties) != "false" {
			continue
		}
		path = strings.Replace(path, "{name}", "a%2Fb", 1)
		_, fields, _ := strings.Cut(n.Do(http.MethodPost, path, `{"?":1}`).Error, "the fields are: ")
		known := slices.DeleteFunc(strings.Split(fields, ", "), func(name string) bool { return name == "none" })
		if slices.Sort(known); !slices.Equal(slices.Compact(known), slices.Sorted(maps.Keys(params.Properties))) {
			t.Errorf("%s takes %s, and the document says %v", path, fields, slices.Sorted(maps.Keys(params.Properties)))
		}
		if refused := device.Do(http.MethodPost, path, `{"?":1}`).Code == http.StatusForbidden; refused == strings.Contains(harness.Get(operation, "x-roles"), "device") {
			t.Errorf("%s has the wrong roles", path)
		}
		compared++
	}
	if compared < 70 {
		t.Errorf("only %d operations were compared", compared)
	}
}
