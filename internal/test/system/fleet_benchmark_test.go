//go:build linux

package system

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var (
	fleetSessions    = flag.Int("sessions", 10_000, "the persistent sessions that BenchmarkFleet broadcasts to")
	fleetAbsent      = flag.Int("absent", 100_000, "the persistent sessions without a connection in BenchmarkFleet")
	fleetConnections = flag.Int("connections", 17_500, "the idle connections of BenchmarkFleet; each takes a descriptor of two processes")
	fleetRetained    = flag.Int("retained", 1_000_000, "the retained messages of BenchmarkFleet")
	fleetBinary      = flag.String("fleet-binary", "", "the `FILE` that BenchmarkFleet runs in place of the built binary")
)

// BenchmarkFleet measures what a node and a cluster hold. Run it with -benchtime 1x.
func BenchmarkFleet(b *testing.B) {
	for _, c := range []struct{ nodes, count, kb, qos int }{{1, 1, 64, 1}, {1, 10, 1, 1}, {1, 10, 1, 2}, {3, 1, 64, 1}} {
		b.Run(fmt.Sprintf("broadcast/nodes=%d/%dx%dKB/qos=%d", c.nodes, c.count, c.kb, c.qos), func(b *testing.B) {
			benchmarkBroadcast(b, c.nodes, randomPayloads(c.count, c.kb<<10), byte(c.qos))
		})
	}
	b.Run("absent", benchmarkAbsent)
	b.Run("idle/clean", func(b *testing.B) { benchmarkIdle(b, false) })
	b.Run("idle/persistent", func(b *testing.B) { benchmarkIdle(b, true) })
	b.Run("retained", benchmarkRetained)
	b.Run("reconnect", benchmarkReconnect)
}

func fleetNode(b *testing.B) *harness.Process {
	b.ReportMetric(0, "ns/op")
	node := harness.NewProcess(b)
	node.Binary = *fleetBinary
	node.Start()
	node.Await()
	return node
}

// keepHeapProfile does nothing without -profiles.
func keepHeapProfile(b *testing.B, node *harness.Process) {
	if *profiles != "" {
		name := strings.ReplaceAll(b.Name(), "/", "-") + ".heap"
		harness.Check(b, os.WriteFile(filepath.Join(*profiles, name), []byte(node.Do(http.MethodGet, "/debug/pprof/heap?gc=1", "").Body), 0o600))
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// slowestWriteDuring adds one fact after another for as long as work takes.
func slowestWriteDuring(b *testing.B, c harness.Client, work func()) time.Duration {
	var done atomic.Bool
	slowest := make(chan time.Duration, 1)
	go func() {
		var worst time.Duration
		for n := 0; !done.Load(); n++ {
			began := time.Now()
			if reply := c.Try(site(0), "fact_add", fmt.Sprintf(`{"id": "f", "fact": {"n": %d}}`, n)); !reply.OK() {
				b.Error(reply)
			}
			worst = max(worst, time.Since(began))
		}
		slowest <- worst
	}()
	func() {
		defer done.Store(true)
		work()
	}()
	return <-slowest
}

// benchmarkBroadcast gives the worst of three broadcasts to connected, persistent sessions.
// A device that is disconnected, or gets anything but each message once, fails it.
func benchmarkBroadcast(b *testing.B, nodes int, payloads [][]byte, qos byte) {
	lap := func(c harness.Client, fleets []*fleet) time.Duration {
		began := time.Now()
		received := make(chan struct{}, len(fleets))
		for _, f := range fleets {
			go func() {
				defer func() { received <- struct{}{} }()
				f.receive(payloads...)
			}()
		}
		announce(b, c, qos, payloads)
		for range fleets {
			<-received
		}
		return time.Since(began)
	}
	var members []*harness.Process
	if b.ReportMetric(0, "ns/op"); nodes == 1 {
		members = append(members, fleetNode(b))
	} else {
		members = harness.SpawnCluster(b, nodes).Nodes
	}
	var fleets []*fleet
	for _, node := range members {
		fleets = append(fleets, newFleet(b, (*fleetSessions+nodes-1)/nodes, true, qos).connect(node.Client, "all"))
	}
	first := members[0]
	var arrival, write time.Duration
	for range 3 {
		write = max(write, slowestWriteDuring(b, first.Client, func() {
			arrival = max(arrival, lap(first.Client, fleets))
			awaitStored(b, first.Client, 0, 0)
		}))
	}
	b.ReportMetric(arrival.Seconds(), "arrival-s")
	b.ReportMetric(milliseconds(write), "slowest-write-ms")
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", first.PID()))
	b.ReportMetric(figure(b, string(status), `VmHWM:\s+(\d+)`)/1024, "peak-MB")
	if *profiles != "" {
		entrant{"troupe", first, func() float64 { return lap(first.Client, fleets).Seconds() }}.profile(b)
	}
	if *mosquitto != "" && nodes == 1 {
		fleets[0].disconnect()
		fleets[0].connect(mosquittoClient(), "all")
		peer := max(lap(mosquittoClient(), fleets), lap(mosquittoClient(), fleets), lap(mosquittoClient(), fleets))
		b.ReportMetric(arrival.Seconds()/peer.Seconds(), "troupe/mosquitto")
		fleets[0].discard(mosquittoClient())
	}
}

// discard ends the sessions of a fleet on a broker that outlasts the benchmark.
func (f *fleet) discard(c harness.Client) {
	f.disconnect()
	f.persistent = false
	f.connect(c, "").disconnect()
}

// benchmarkAbsent sends 4 KB to persistent sessions that have no connection.
func benchmarkAbsent(b *testing.B) {
	const atOnce = 1000
	node := fleetNode(b)
	var last *fleet
	for range *fleetAbsent / atOnce {
		last = newFleet(b, atOnce, true, 1).connect(node.Client, "all")
		last.disconnect()
	}
	payloads, before := randomPayloads(1, 4096), metricOf(b, node.Client, "store_written_bytes_total")
	began := time.Now()
	announce(b, node.Client, 1, payloads)
	b.ReportMetric(milliseconds(time.Since(began)), "accepted-ms")
	b.ReportMetric(float64(metricOf(b, node.Client, "store_written_bytes_total")-before)/float64(*fleetAbsent), "written-B/session")
	awaitStored(b, node.Client, *fleetAbsent, 1)
	b.ReportMetric(residentKB(b, node)/1024, "resident-MB")
	b.ReportMetric(heapKB(b, node)/1024, "heap-MB")
	last.connect(node.Client, "").receive(payloads...)
}

// benchmarkIdle gives each connection a subscription of its own. It reads the resident
// memory once each has sent a few pings, and forces no collection.
func benchmarkIdle(b *testing.B, persistent bool) {
	weigh := func(c harness.Client, pid int) float64 {
		before := residentKBOf(b, pid)
		f := newFleet(b, *fleetConnections, persistent, 1).connect(c, "device/*/command")
		for range 3 {
			f.each(64, func(i int) error { return f.devices[i].take(nil, 1) })
		}
		each := (residentKBOf(b, pid) - before) / float64(*fleetConnections)
		if pid == *mosquittoPID {
			f.discard(c)
		}
		return each
	}
	var peer float64
	if *mosquittoPID != 0 && !persistent { // Mosquitto would use the memory of this run again in the next
		peer = weigh(mosquittoClient(), *mosquittoPID)
	}
	node := fleetNode(b)
	each := weigh(node.Client, node.PID())
	if b.ReportMetric(each, "resident-KB"); peer > 0 {
		b.ReportMetric(each/peer, "troupe/mosquitto")
	}
	keepHeapProfile(b, node)
}

func medianOf(times int, work func()) time.Duration {
	took := make([]time.Duration, times)
	for i := range took {
		began := time.Now()
		work()
		took[i] = time.Since(began)
	}
	slices.Sort(took)
	return took[times/2]
}

// pour publishes messages of QoS 1, a few hundred at a time.
func (w *wire) pour(tb testing.TB, from, to int, retain bool, topic func(n int) string) {
	tb.Helper()
	for n := from; n < to; n++ {
		start := len(w.out)
		if w.publish(field(topic(n)), []byte("21.5"), 1); retain {
			w.out[start] |= 1
		}
		for (w.unacknowledged == 500 || n == to-1) && w.unacknowledged > 0 {
			for w.unacknowledged > 0 {
				_, err := w.read()
				harness.Check(tb, err)
			}
		}
	}
}

// benchmarkRetained times filters that match ten topics, among a tenth of the retained
// messages and then among all.
func benchmarkRetained(b *testing.B) {
	const matches = 10
	filters := map[string]string{"middle": "site/+/+/alarm", "first": "+/+/+/alarm", "hash": "+/+/+/alarm/#"}
	topic := func(n int) string {
		if n < matches {
			return fmt.Sprintf("site/%d/pump/alarm", n)
		}
		return fmt.Sprintf("site/%d/device%d/temperature", n%1000, n)
	}
	measure := func(c harness.Client, filter string) time.Duration {
		w := newFleet(b, 1, false, 0).connect(c, "").devices[0]
		return medianOf(11, func() {
			w.send(packets.Subscribe<<4|2, []byte{0, 1}, field(filter), []byte{0})
			for range matches {
				_, err := w.next()
				harness.Check(b, err)
			}
		})
	}
	node := fleetNode(b)
	publisher, tenth := newFleet(b, 1, false, 1).connect(node.Client, "").devices[0], *fleetRetained/10
	publisher.pour(b, 0, tenth, true, topic)
	b.ReportMetric(milliseconds(measure(node.Client, filters["middle"])), "middle-among-a-tenth-ms")
	publisher.pour(b, tenth, *fleetRetained, true, topic)
	for name, filter := range filters {
		b.ReportMetric(milliseconds(measure(node.Client, filter)), name+"-ms")
	}
	node.Stop()
	began := time.Now()
	node.Start()
	node.Await()
	b.ReportMetric(time.Since(began).Seconds(), "restart-s")
	b.ReportMetric(residentKB(b, node)/1024, "resident-MB")
	b.ReportMetric(heapKB(b, node)/1024, "heap-MB")
	keepHeapProfile(b, node)
}

// benchmarkReconnect times a reconnect until the one message that waits has arrived,
// for a new session and after each 30,000 messages that go through it, with and without a
// restart. It gives the worst, since a compaction of the store hides the past for a while.
func benchmarkReconnect(b *testing.B) {
	const past = 150_000
	node := fleetNode(b)
	device, payloads := newFleet(b, 1, true, 1).connect(node.Client, "all"), randomPayloads(1, 4)
	measure := func() float64 {
		var took []time.Duration
		for range 21 {
			device.disconnect()
			announce(b, node.Client, 1, payloads)
			took = append(took, medianOf(1, func() { device.connect(node.Client, "").receive(payloads...) }))
		}
		slices.Sort(took)
		return milliseconds(took[len(took)/2])
	}
	b.ReportMetric(measure(), "new-ms")
	publisher := newFleet(b, 1, false, 1).connect(node.Client, "").devices[0]
	var used, restarted float64
	for n := 1000; n <= past; n += 1000 {
		publisher.pour(b, 0, 1000, false, func(int) string { return "all" })
		device.receive(slices.Repeat([][]byte{[]byte("21.5")}, 1000)...)
		if n%(past/5) != 0 {
			continue
		}
		used = max(used, measure())
		node.Stop()
		node.Start()
		node.Await()
		restarted = max(restarted, measure())
		publisher = newFleet(b, 1, false, 1).connect(node.Client, "").devices[0]
	}
	b.ReportMetric(used, "used-ms")
	b.ReportMetric(restarted, "restarted-ms")
}
