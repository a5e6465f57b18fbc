package sender_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const home = "location/home"

// listen returns a listener on loopback, and its port.
func listen(t *testing.T) (net.Listener, int) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	harness.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener, listener.Addr().(*net.TCPAddr).Port
}

// act has a pattern rule run an action once, on an event with a temperature.
func act(n *harness.Node, format string, args ...any) {
	n.Call(home, "rule_add", `{"id": "r", "rule": {"when": {"temp": "?t"}, "action": `+fmt.Sprintf(format, args...)+`}}`)
	n.Call(home, "ingest", `{"event": {"temp": 35, "room": "<attic>"}}`, "Correlator", "c-1")
}

// dies waits for the one dead letter, checks its error, and discards it. The
// secrets must be in neither the list nor the log.
func dies(t *testing.T, n *harness.Node, cause string, secrets ...string) {
	t.Helper()
	var list harness.Reply
	harness.Eventually(t, "there is a dead letter", func() bool {
		list = n.Call("service/outbox", "list", "")
		return list.Get("dead_count") == "1"
	})
	has(t, list.Get("dead", "0", "error"), cause)
	for _, secret := range secrets {
		if shown := list.Body + n.Log.String(); strings.Contains(shown, secret) {
			t.Errorf("%q is shown in %s", secret, shown)
		}
	}
	n.Call("service/outbox", "discard", `{"all": true}`)
}

func has(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("there is no %q in %s", part, text)
		}
	}
}
