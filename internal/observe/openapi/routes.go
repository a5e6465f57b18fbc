package openapi

import "github.com/troupe-run/troupe/cluster"

const generalTag = "node"

// routes returns the paths that are not in the table of operations.
func routes() object {
	all := []cluster.Role{cluster.System, cluster.Operator, cluster.Aktor, cluster.Device}
	text, anyObject, status := &schema{Type: "string"}, &schema{Type: "object"}, content("application/json", response)
	key, correlator := reference("parameters/IdempotencyKey"), reference("parameters/Correlator")
	paths := make(object)
	for at, r := range map[string]route{
		"/healthz":   {id: "health", summary: "Whether the node is running", success: status},
		"/readyz":    {id: "ready", summary: "Whether writes through the node succeed", success: status},
		"/metrics":   {id: "metrics", summary: "Figures for Prometheus", roles: all[:2], success: content("text/plain", text)},
		Path:         {id: "openapi", summary: "This document", roles: all, success: content("application/json", anyObject)},
		"/v1/backup": {id: "backup", summary: "The whole store", roles: all[:1], success: object{"application/gzip": object{}}},
		"/v1/watch": {
			id: "watch", summary: "Messages, as server-sent events", roles: all, success: content("text/event-stream", text),
			parameters: []object{{"name": "topic", "in": "query", "required": true, "description": "An MQTT filter", "schema": text}},
		},
		"/v1/{id}/:event/{type}": {
			id: "emit", summary: "Emit an event", roles: all, body: anyObject, success: status,
			parameters: []object{key, correlator, inPath("id", "The caller's own"), inPath("type", "The type of the event")},
		},
		"/v1/{address}/:request/{operation}": {
			id: "request", summary: "Ask an aktor, or a client that serves its own address", roles: all[:3], body: anyObject, success: status,
			parameters: []object{key, correlator, inPath("address", "Its id"), inPath("operation", "The name of the request")},
		},
	} {
		method := "get"
		if r.tag = generalTag; r.body != nil {
			method = "post"
		}
		paths[at] = object{method: r.operation()}
	}
	return paths
}
