package outbound

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// offline returns a client whose resolver and dialer are fakes. Every dial
// reaches the server, and is noted.
func offline(t *testing.T, config Config, handler http.HandlerFunc) (*Client, *[]string) {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	c, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	c.guard.resolve = func(_ context.Context, host string) ([]netip.Addr, error) {
		switch host {
		case "rebound.example":
			return []netip.Addr{netip.MustParseAddr("169.254.169.254")}, nil
		case "mixed.example":
			return []netip.Addr{netip.MustParseAddr("fe80::1"), netip.MustParseAddr("192.0.2.9")}, nil
		default:
			return []netip.Addr{netip.MustParseAddr("192.0.2.1")}, nil
		}
	}
	dialed := new([]string)
	c.guard.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		*dialed = append(*dialed, address)
		return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
	}
	return c, dialed
}

func get(url string) engine.Request {
	return engine.Request{Method: http.MethodGet, URL: url, Repeatable: true}
}

func TestGuard(t *testing.T) {
	list := []string{"api.example", "*.hooks.example:8080", "198.51.100.0/24"}
	for _, c := range []struct {
		allow        []string
		url, dials   string
		refusedAfter bool
	}{
		{nil, "http://any.example/", "192.0.2.1:80", false},
		{nil, "http://mixed.example/", "192.0.2.9:80", false},
		{nil, "http://169.254.169.254/", "", true},
		{nil, "http://[::ffff:169.254.169.254]/", "", true},
		{nil, "http://[fe80::1%25eth0]/", "", true},
		{nil, "http://[fd00:ec2::254]/", "", true},
		{nil, "http://rebound.example/", "", true},
		{nil, "http://any.example/?to=http://169.254.169.254/", "192.0.2.1:80", true},
		{[]string{"169.254.0.0/16"}, "http://169.254.169.254/", "", true},
		{list, "http://API.example./", "192.0.2.1:80", false},
		{list, "http://a.hooks.example:8080/", "192.0.2.1:8080", false},
		{list, "http://198.51.100.7/", "198.51.100.7:80", false},
		{list, "http://a.hooks.example/", "", true},
		{list, "http://evilhooks.example:8080/", "", true},
		{list, "http://api.example/?to=http://other.example/", "192.0.2.1:80", true},
	} {
		client, dialed := offline(t, Config{Allow: c.allow}, func(w http.ResponseWriter, r *http.Request) {
			if to := r.URL.Query().Get("to"); to != "" {
				http.Redirect(w, r, to, http.StatusFound)
			}
		})
		_, err := client.Fetch(t.Context(), get(c.url))
		if got := strings.Join(*dialed, " "); got != c.dials || (cluster.StatusOf(err) == cluster.StatusUnauthorized) != c.refusedAfter {
			t.Errorf("%s with %v dialed %q and gave %v; want %q", c.url, c.allow, got, err, c.dials)
		}
	}
	if _, err := New(Config{Allow: []string{"https://api.example/"}}); err == nil {
		t.Error("a URL was taken for a host")
	}
}

func TestRetriesAndTheBreaker(t *testing.T) {
	var calls, failing atomic.Int64
	client, _ := offline(t, Config{BreakAfter: 2, BreakFor: time.Hour}, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1); failing.Add(-1) >= 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	try := func(r engine.Request, failures int64, wantStatus int, wantCalls int64) error {
		t.Helper()
		calls.Store(0)
		failing.Store(failures)
		response, err := client.Fetch(t.Context(), r)
		if response.Status != wantStatus || calls.Load() != wantCalls {
			t.Errorf("got %d, %v after %d calls; want %d after %d", response.Status, err, calls.Load(), wantStatus, wantCalls)
		}
		return err
	}
	recovered := try(get("http://a.example/"), 2, http.StatusOK, 3)
	unrepeated := try(engine.Request{Method: http.MethodPost, URL: "http://a.example/"}, 9, http.StatusServiceUnavailable, 1)
	exhausted := try(get("http://a.example/"), 9, http.StatusServiceUnavailable, 3)
	other := try(get("http://a.example/other"), 0, http.StatusOK, 1)
	if err := errors.Join(recovered, unrepeated, exhausted, other); err != nil {
		t.Error(err)
	}
	if err := try(get("http://a.example/?q"), 0, 0, 0); err == nil || !strings.Contains(err.Error(), "breaker is open") {
		t.Errorf("got %v", err)
	}
}

func TestFailuresNameTheirCauseAndNoSecret(t *testing.T) {
	client, _ := offline(t, Config{MaxResponse: 10}, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/secret/slow" {
			<-r.Context().Done()
		}
		_, _ = w.Write(make([]byte, 11))
	})
	slow := get("http://a.example/secret/slow")
	slow.Timeout = 20 * time.Millisecond
	for want, r := range map[string]engine.Request{
		"did not answer within 20ms": slow,
		"larger than 10 bytes":       get("http://a.example/secret"),
		"starts with http://":        get("file:///secret"),
	} {
		if _, err := client.Fetch(t.Context(), r); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func TestPlainConnectionsPassTheGuard(t *testing.T) {
	c, dialed := offline(t, Config{Allow: []string{"*.example:25"}}, nil)
	for _, address := range []string{"rebound.example:25", "mail.example:26"} {
		if _, err := c.Dial(t.Context(), address); cluster.StatusOf(err) != cluster.StatusUnauthorized {
			t.Errorf("%s gives %v", address, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	conn, err := c.Dial(ctx, "mail.example:25")
	if cancel(); err != nil || strings.Join(*dialed, " ") != "192.0.2.1:25" {
		t.Fatalf("dialed %v: %v", *dialed, err)
	}
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read after the end of the context gives %v", err)
	}
}
