// Package openapi describes a node's HTTP API, from its table of operations.
package openapi

import (
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// Path is where the document is served.
const Path = "/v1/openapi.json"

type object = map[string]any

const schemasAt = "#/components/schemas/"

// Document returns the OpenAPI 3.1 document of some operations, and of the routes
// beside them.
func Document(version string, operations []cluster.Signature) ([]byte, error) {
	schemas := map[string]*schema{"Response": {Type: "object", Required: []string{"status"}, Properties: map[string]*schema{
		"status": {Type: "string", Description: "status.success, or status.failure with an optional suffix such as .invalid"},
		"error":  {Type: "string", Description: "What went wrong, if anything"},
	}}}
	paths, tags := routes(), map[string]bool{generalTag: true}
	for _, o := range operations {
		params := (&reflector{reading: true, named: schemas, open: make(map[reflect.Type]*schema)}).of(o.Params)
		result := (&reflector{named: schemas, open: make(map[reflect.Type]*schema)}).of(o.Result)
		address, tag := o.Address, strings.TrimSuffix(o.Address, "/")
		parameters := []object{reference("parameters/IdempotencyKey"), reference("parameters/Correlator")}
		if tags[tag] = true; tag != address {
			address, parameters = address+"{name}", append(parameters, inPath("name", "It may have slashes, escaped or not"))
		}
		r := route{
			id: path.Base(tag) + "_" + o.Name, tag: tag, summary: o.Name, roles: o.Roles,
			parameters: parameters, body: params, success: content("application/json", withStatus(result)),
		}
		paths["/v1/"+address+"/:request/"+o.Name] = object{"post": r.operation()}
	}
	var tagList []object
	for _, tag := range slices.Sorted(maps.Keys(tags)) {
		tagList = append(tagList, object{"name": tag})
	}
	return json.Marshal(object{
		"openapi":    "3.1.0",
		"info":       object{"title": "Troupe", "version": version, "description": "Each operation is also a request on the MQTT topic that follows /v1/ in its path."},
		"servers":    []object{{"url": "/"}},
		"security":   []object{{"bearer": []string{}}, {"fiware": []string{}}},
		"tags":       tagList,
		"paths":      paths,
		"components": components(schemas),
	}, json.Deterministic(true), jsontext.WithIndent("  "))
}

// withStatus makes the schema of a result that of its response.
func withStatus(result *schema) *schema {
	if result.Type = "object"; result.Properties == nil {
		result.Properties = make(map[string]*schema)
	}
	// An operation may succeed without a result, so none of its own fields is promised.
	result.Properties["status"], result.Required = &schema{Type: "string"}, []string{"status"}
	return result
}

func components(schemas map[string]*schema) object {
	header := func(name, description string) object {
		return object{"name": name, "in": "header", "description": description, "schema": &schema{Type: "string"}}
	}
	return object{
		"schemas": schemas,
		"securitySchemes": object{
			"bearer": object{"type": "http", "scheme": "bearer"},
			"fiware": object{"type": "apiKey", "in": "header", "name": "X-Auth-Token"},
		},
		"parameters": object{
			"IdempotencyKey": header("Idempotency-Key", "A request that is repeated with the same key takes effect once"),
			"Correlator":     header("Correlator", "That of the event which led to this; the answer has the header too"),
		},
		"responses": object{
			"Failure": object{"description": "A failure, with the code that fits its status", "content": content("application/json", response)},
		},
	}
}

var response = &schema{Ref: schemasAt + "Response"}

func reference(to string) object { return object{"$ref": "#/components/" + to} }

func content(mediaType string, s *schema) object { return object{mediaType: object{"schema": s}} }

func inPath(name, description string) object {
	return object{"name": name, "in": "path", "required": true, "description": description, "schema": &schema{Type: "string"}}
}

// route is one method on one path.
type route struct {
	id, tag, summary string
	// roles is nil if no token is needed.
	roles      []cluster.Role
	parameters []object
	body       *schema
	success    object
}

func (r route) operation() object {
	failure := reference("responses/Failure")
	o := object{
		"operationId": r.id, "tags": []string{r.tag}, "summary": r.summary,
		"responses": object{"200": object{"description": "Success", "content": r.success}, "4XX": failure, "5XX": failure},
	}
	if r.parameters != nil {
		o["parameters"] = r.parameters
	}
	if r.body != nil {
		o["requestBody"] = object{"content": content("application/json", r.body)}
	}
	if r.roles == nil {
		o["security"], o["description"] = []object{}, "Needs no token."
		return o
	}
	var names []string
	for _, role := range r.roles {
		names = append(names, string(role))
	}
	o["x-roles"], o["description"] = names, "Roles: "+strings.Join(names, ", ")+"."
	return o
}
