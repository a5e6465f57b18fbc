package node

import (
	"net/http"
	"sync"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/observe"
	"github.com/troupe-run/troupe/internal/observe/openapi"
)

// observe adds traces, metrics and the description of the API.
func (n *Node) observe(c config.Config, gateway *httpapi.Gateway) error {
	t := c.Traces
	service, err := observe.New(n.Node, observe.Config{
		Log: n.log, Level: levelOf(n.log), Version: Version(),
		Tracing: t.Enabled == nil || *t.Enabled, TraceBytes: int(t.Memory), TraceSpans: int(t.Spans),
	})
	if err != nil {
		return err
	}
	gateway.Dialects = append(gateway.Dialects, service.Metrics(), n.openAPI())
	if t.OTLP.URL == "" {
		return nil
	}
	url, err := t.OTLP.Endpoint()
	if err == nil {
		n.atStop = append(n.atStop, service.Export(url, t.OTLP.Headers, n.closing))
	}
	return err
}

// openAPI makes its document when first asked, by when every kind is registered.
func (n *Node) openAPI() httpapi.Page {
	document := sync.OnceValues(func() ([]byte, error) { return openapi.Document(Version(), n.Operations()) })
	return httpapi.Page{Path: openapi.Path, Roles: []cluster.Role{cluster.Operator, cluster.Aktor, cluster.Device}, Get: func(x *httpapi.Exchange) {
		if body, err := document(); err != nil {
			x.JSON(http.StatusInternalServerError, cluster.Fail(err).JSON)
		} else {
			x.JSON(http.StatusOK, body)
		}
	}}
}
