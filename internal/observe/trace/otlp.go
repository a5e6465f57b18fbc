package trace

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Export is spans of one node, on their way to an OpenTelemetry collector.
type Export struct{ spans []otlpSpan }

// OTLP's JSON is that of its protocol buffers, but with ids in hex.
type (
	otlpRequest struct {
		ResourceSpans [1]struct {
			Resource struct {
				Attributes []otlpAttribute `json:"attributes"`
			} `json:"resource"`
			ScopeSpans [1]struct {
				Scope struct {
					Name string `json:"name"`
				} `json:"scope"`
				Spans []otlpSpan `json:"spans"`
			} `json:"scopeSpans"`
		} `json:"resourceSpans"`
	}
	otlpSpan struct {
		TraceID    string          `json:"traceId"`
		SpanID     ID              `json:"spanId"`
		ParentID   ID              `json:"parentSpanId,omitzero"`
		Name       string          `json:"name"`
		Kind       int             `json:"kind"`
		Start      int64           `json:"startTimeUnixNano,string"`
		End        int64           `json:"endTimeUnixNano,string"`
		Attributes []otlpAttribute `json:"attributes"`
		Status     otlpStatus      `json:"status,omitzero"`
	}
	otlpStatus struct {
		Code    int    `json:"code"`
		Message string `json:"message"`
	}
	otlpAttribute struct {
		Key   string    `json:"key"`
		Value otlpValue `json:"value"`
	}
	otlpValue struct {
		Text string `json:"stringValue"`
	}
)

const otlpInternal, otlpError = 1, 2

// otlpKinds has the kinds of span that are not internal: client, producer, consumer.
var otlpKinds = map[string]int{request: 3, action: 3, event: 4, message: 4, delivery: 5}

// Add takes a span that has been arranged. The id of its trace is the start of
// the correlator's SHA-256, so that all nodes agree on it.
func (e *Export) Add(correlator string, s *Span) {
	digest := sha256.Sum256([]byte(correlator))
	out := otlpSpan{
		TraceID: hex.EncodeToString(digest[:16]), SpanID: s.ID, ParentID: s.Parent,
		Name: strings.TrimSpace(s.Kind + " " + cmp.Or(s.Name, s.Address, s.Topic)), Kind: cmp.Or(otlpKinds[s.Kind], otlpInternal),
		Start: s.Start.UnixNano(), End: s.End().UnixNano(),
		Attributes: attributes([][2]string{
			{"troupe.correlator", correlator}, {"troupe.kind", s.Kind}, {"troupe.from", s.From}, {"troupe.address", s.Address}, {"troupe.name", s.Name},
			{"troupe.topic", s.Topic}, {"troupe.detail", s.Detail}, {"troupe.node", s.Node}, {"troupe.status", string(s.Status)},
		}),
	}
	if s.Failed() {
		out.Status = otlpStatus{otlpError, s.Error}
	}
	e.spans = append(e.spans, out)
}

// Len returns the number of spans.
func (e *Export) Len() int { return len(e.spans) }

// JSON returns the body of an OTLP/HTTP request.
func (e *Export) JSON(node, version string) ([]byte, error) {
	var r otlpRequest
	all := &r.ResourceSpans[0]
	all.Resource.Attributes = attributes([][2]string{{"service.name", "troupe"}, {"service.version", version}, {"service.instance.id", node}})
	all.ScopeSpans[0].Scope.Name, all.ScopeSpans[0].Spans = "troupe", e.spans
	return json.Marshal(r, jsonopt.Lenient)
}

func attributes(pairs [][2]string) (all []otlpAttribute) {
	for _, pair := range pairs {
		if pair[1] != "" {
			all = append(all, otlpAttribute{pair[0], otlpValue{pair[1]}})
		}
	}
	return all
}
