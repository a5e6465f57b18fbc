package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"net/http/pprof"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

func (g *Gateway) route(x *Exchange) error {
	path := x.Request.URL.Path
	topic, ours := strings.CutPrefix(path, "/v1/")
	switch kind, address, name := cluster.ParseTopic(topic); {
	case ours && (kind == cluster.RequestTopic || kind == cluster.EventTopic) && x.Request.Method != http.MethodPost:
		x.Header().Set("Allow", http.MethodPost)
		write(x, http.StatusMethodNotAllowed, cluster.Fail(cluster.Failf(cluster.StatusInvalid, "requests and events are sent with POST")).JSON)
		return nil
	case ours && kind == cluster.RequestTopic:
		respond(x, x.Call(address, name, bytes.TrimSpace(x.Body)))
		return nil
	case ours && kind == cluster.EventTopic:
		return g.emit(x, address, name)
	case path == "/v1/watch":
		return g.watch(x)
	case path == "/v1/backup":
		return g.backup(x)
	case strings.HasPrefix(path, profilePrefix):
		return profile(x)
	}
	for _, dialect := range g.Dialects {
		if dialect.Claims(path) {
			dialect.Serve(x)
			return nil
		}
	}
	return cluster.Failf(cluster.StatusNotFound, "there is no route %q; a request is POST /v1/ADDRESS/:request/NAME", path)
}

func (g *Gateway) emit(x *Exchange, sender, eventType string) error {
	m, err := cluster.NewEvent(x.Stamp, eventType, bytes.TrimSpace(x.Body))
	if err = cmp.Or(x.pass.MayEmit(sender), err); err != nil {
		return err
	}
	published := make(chan error, 1)
	g.Node.Publish(x.Request.Context(), m, func(err error) { published <- err })
	select {
	case err = <-published:
	case <-x.Request.Context().Done():
		err = x.Request.Context().Err()
	}
	respond(x, cluster.Fail(err))
	return nil
}

// backup reports a failure in mid-stream by breaking the connection. The file
// is then cut short, which its reader finds out.
func (g *Gateway) backup(x *Exchange) error {
	if err := cmp.Or(x.pass.Needs("take a backup"), g.Node.Sync(x.Request.Context())); err != nil {
		return err
	}
	x.stream("application/gzip")
	if g.Node.Backup(x.Request.Context(), x) != nil {
		panic(http.ErrAbortHandler)
	}
	return nil
}

// stream lifts the server's time limits from a response that takes its time.
func (x *Exchange) stream(contentType string) *http.ResponseController {
	x.Header().Set("Content-Type", contentType)
	control := http.NewResponseController(x.ResponseWriter)
	_ = errors.Join(control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{})) // at worst the limits stay
	return control
}

const profilePrefix = "/debug/pprof/"

func profile(x *Exchange) error {
	if err := x.pass.Needs("profile the node"); err != nil {
		return err
	}
	if x.Request.URL.Path == profilePrefix+"profile" {
		pprof.Profile(x.ResponseWriter, x.Request)
	} else {
		pprof.Index(x.ResponseWriter, x.Request)
	}
	return nil
}
