//go:build linux

package system

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestIdleConnectionsLeaveTheStoreItsDescriptors(t *testing.T) {
	t.Parallel()
	peers := netip.MustParseAddrPort(harness.FreeAddress(t, "127.0.0.1"))
	p := harness.NewProcess(t, "--cluster", peers.String())
	p.OpenFiles = 256
	p.Start()
	p.Await() // whose connection is kept, and takes the calls below
	if said := figure(t, p.Log.String(), `allows few clients.*"limit": 256, "connections": (\d+)`); said < 100 || said > 160 {
		t.Errorf("the node expects to take %v clients", said)
	}

	var idle []net.Conn
	for _, port := range [][2]string{
		{"http", strings.TrimPrefix(p.URL, "http://")}, {"mqtt", strings.TrimPrefix(p.Broker, "tcp://")},
		{"cluster", peers.String()}, {"cluster", netip.AddrPortFrom(peers.Addr(), peers.Port()+1).String()},
	} {
		refused := func() float64 {
			return figure(t, p.Do("GET", "/metrics", "").Body, `troupe_connections_refused_total\{port="`+port[0]+`"\} (\d+)`)
		}
		before := refused()
		for range 300 {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", port[1])
			harness.Check(t, err)
			t.Cleanup(func() { conn.Close() })
			idle = append(idle, conn)
		}
		harness.Eventually(t, "refusals at "+port[1]+" are counted", func() bool { return refused() > before })
		harness.Check(t, idle[len(idle)-1].SetReadDeadline(time.Now().Add(harness.Patience)))
		if _, err := idle[len(idle)-1].Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the last connection to %s was left open", port[1])
		}
	}
	// These fill a memtable, so the store opens new files.
	for i := range 200 {
		p.Call(site(i%10), "fact_add", fmt.Sprintf(`{"id": "f%d", "fact": {"text": "%050000[1]d"}}`, i))
	}
	if log := p.Log.String(); !strings.Contains(log, "connections are refused because the limit on open files is near") || strings.Contains(log, "too many open files") {
		t.Error("the log does not warn of the refusals, or the descriptors ran out")
	}

	for _, conn := range idle {
		conn.Close()
	}
	harness.Eventually(t, "a client gets in again", func() bool {
		m, err := p.TryConnect()
		m.Disconnect(0)
		return err == nil
	})
	p.Stop()
}
