package outbox

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// routeOf says which actions keep their order among themselves, and which fail together.
func routeOf(a *engine.Action) queue.Route {
	r := queue.Route{Local: !a.Outward(), Yielding: a.Outward()}
	switch a.Type {
	case "post":
		r.Lane, _, _ = strings.Cut(a.Target, "?")
		r.Host = hostOf(a.Target)
	case "update":
		r.Lane, r.Host = "update "+a.Target, cmp.Or(hostOf(a.Target), "update")
	case "request":
		r.Lane = "request " + a.Target
	case "email", "sms":
		if r.Lane = a.Type + " " + a.Name; a.Server != nil {
			r.Lane += " " + a.Server.Host
		}
	default:
		r.Lane = "bus"
	}
	r.Host = cmp.Or(r.Host, r.Lane)
	if a.ByEntity {
		r.Lane, r.Yielding = r.Lane+"\x00"+a.Entity, false
	}
	return r
}

// hostOf returns the host and port of a URL, or "".
func hostOf(target string) string {
	u, err := url.Parse(target)
	if err != nil {
		return ""
	}
	return strings.ToLower(u.Host)
}

// pipelined reports whether an action may leave before the one ahead of it is confirmed.
// The bus keeps the order of what it takes. Whoever gets a request may refuse one and
// accept the next, and an action with an interval depends on how the one before it went.
func pipelined(a *engine.Action) bool {
	return (a.Type == "publish" || a.Type == "emit") && a.Interval == 0
}
