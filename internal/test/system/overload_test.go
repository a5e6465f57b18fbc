//go:build linux

package system

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// Ten times as many callers as a location has room for keep at it, each with a
// large event, and so does a publisher that waits for nothing.
func TestAnOverloadedNodeRefusesTheExcessAndRecovers(t *testing.T) {
	const room, eventKB, refusals = 16, 16, 3000
	c := harness.SpawnCluster(t, 3, "--config", harness.WriteFile(t, "c.yaml", fmt.Sprintf("limits: {mailbox: %d}", room)))
	node := c.Nodes[0]
	node.Call(site(0), "rule_add", `{"rule": {"when": {"load": "?l"}, "action": "Env.sleep(5e6); Env.AddFact('last', {l: l})"}}`)
	node.Call(site(0), "subscribe", `{"topics": ["flood"]}`)
	event, before := `{"load": "`+strings.Repeat("x", eventKB<<10)+`"}`, heapKB(t, node)

	ctx, stop := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	var taken, refused atomic.Int64
	publisher := node.Connect()
	callers.Go(func() {
		for ctx.Err() == nil {
			publisher.Publish("flood", 0, false, event).Wait()
		}
	})
	for range 10 * room {
		callers.Go(func() {
			for pace(ctx) {
				switch r := node.Try(site(0), "ingest", `{"event": `+event+`}`); r.Status {
				case cluster.StatusSuccess:
					taken.Add(1)
				case cluster.StatusBusy:
					refused.Add(1)
				default:
					t.Errorf("%.200s", r)
					return
				}
			}
		})
	}
	harness.Eventually(t, "it has refused many, and taken some", func() bool { return refused.Load() > refusals && taken.Load() > 0 })
	node.Call(site(1), "fact_add", `{"fact": {"other": "location"}}`)
	if grown := heapKB(t, node) - before; grown > refusals*eventKB*2/3 {
		t.Errorf("its heap has grown by %.0f KB, as if it kept what it refused", grown)
	}
	stop()
	callers.Wait()

	harness.Eventually(t, "it takes events again", func() bool { return node.Try(site(0), "ingest", `{"event": {}}`).OK() })
	for _, p := range c.Nodes {
		harness.Equal(t, strings.Contains(p.Log.String(), "node is down"), false)
	}
}

// greeting is an MQTT 3.1.1 CONNECT as system, and a SUBSCRIBE to "all".
var greeting = fmt.Appendf(nil, "\x10%c\x00\x04MQTT\x04\xc2\x00\x00\x00\x00\x00\x06system\x00%c%s\x82\x08\x00\x01\x00\x03all\x00",
	22+len(harness.Token), len(harness.Token), harness.Token)

const welcome = "\x20\x02\x00\x00\x90\x03\x00\x01\x00"

func expect(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}

func TestANodeHoldsTenThousandConnectionsAndSomeThatTrickle(t *testing.T) {
	const connections, tricklers = 10_000, 100
	var files syscall.Rlimit
	if harness.Check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)); files.Cur < connections+1000 {
		t.Skipf("this machine allows only %d open files", files.Cur)
	}
	node := harness.Spawn(t)
	open := func(url, first string) net.Conn {
		_, address, _ := strings.Cut(url, "://")
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		harness.Check(t, err)
		t.Cleanup(func() { conn.Close() })
		_, err = io.WriteString(conn, first)
		harness.Check(t, err)
		return conn
	}
	// These stop in the middle: of a CONNECT, of a large PUBLISH, of a header, of a body.
	for range tricklers {
		open(node.Broker, string(greeting[:5]))
		open(node.Broker, string(greeting)+"\x30\x80\x80\x40\x00\x01t")
		open(node.URL, "POST /v1/location/x/:request/ingest HTTP/1.1\r\nHo")
		open(node.URL, "POST /v1/location/x/:request/ingest HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer "+harness.Token+"\r\nContent-Length: 1000000\r\n\r\n{")
	}
	spread(node.Client, 3)

	before, conns := residentKB(t, node), make([]net.Conn, connections)
	for i := range conns {
		conns[i] = open(node.Broker, string(greeting))
		expect(t, conns[i], welcome)
	}
	t.Logf("each connection takes %.1f KB", (residentKB(t, node)-before)/connections)
	node.Connect().Send("all", "!")
	for _, conn := range conns {
		expect(t, conn, "\x30\x06\x00\x03all!")
	}
	wantSpread(t, node.Client, 3)
}
