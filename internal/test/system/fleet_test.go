//go:build linux

package system

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/sync/errgroup"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// fleet is a number of devices, each with a connection and one subscription.
type fleet struct {
	tb         testing.TB
	name       string
	persistent bool
	qos        byte
	devices    []*wire
}

func newFleet(tb testing.TB, size int, persistent bool, qos byte) *fleet {
	f := &fleet{tb: tb, name: rand.Text()[:8], persistent: persistent, qos: qos, devices: make([]*wire, size)}
	tb.Cleanup(f.disconnect)
	return f
}

// each runs a step for every device, so many at a time.
func (f *fleet) each(atOnce int, step func(i int) error) {
	f.tb.Helper()
	var workers errgroup.Group
	workers.SetLimit(atOnce)
	for i := range f.devices {
		workers.Go(func() error { return step(i) })
	}
	harness.Check(f.tb, workers.Wait())
}

// connect connects every device, and subscribes it to the filter unless that is empty.
// A * in the filter stands for the number of the device.
func (f *fleet) connect(c harness.Client, filter string) *fleet {
	f.tb.Helper()
	f.each(64, func(i int) error {
		socket, err := new(net.Dialer).DialContext(f.tb.Context(), "tcp", strings.TrimPrefix(c.Broker, "tcp://"))
		if err != nil {
			return err
		}
		w := &wire{socket: socket}
		w.in, f.devices[i] = bufio.NewReaderSize(w, 2048), w
		const version, cleanSession, withCredentials, keepalive = 4, 0x02, 0xc0, 4 // in units of 256 s
		flags, credentials := byte(0), []byte(nil)
		if !f.persistent {
			flags = cleanSession
		}
		if c.Token != "" {
			flags, credentials = flags|withCredentials, append(field(c.ID), field(c.Token)...)
		}
		w.send(packets.Connect<<4, field("MQTT"), []byte{version, flags, keepalive, 0}, field(fmt.Sprint(f.name, i)), credentials)
		if err := w.expect(packets.Connack, 0); err != nil || filter == "" {
			return err
		}
		w.send(packets.Subscribe<<4|2, []byte{0, 1}, field(strings.ReplaceAll(filter, "*", fmt.Sprint(i))), []byte{f.qos})
		return w.expect(packets.Suback, f.qos)
	})
	return f
}

// disconnect returns once the broker is done with every connection.
func (f *fleet) disconnect() {
	f.each(64, func(i int) error {
		if w := f.devices[i]; w != nil {
			w.send(packets.Disconnect << 4)
			for _, err := w.read(); err == nil; _, err = w.read() {
				continue
			}
			_ = w.socket.Close() // the broker has closed its end
		}
		return nil
	})
	clear(f.devices)
}

// receive has all devices at once take the payloads, in order and each once. The answer
// to a ping then shows that the device is still connected, and that no other message waits.
func (f *fleet) receive(payloads ...[]byte) {
	f.tb.Helper()
	f.each(-1, func(i int) error {
		if err := f.devices[i].take(payloads, f.qos); err != nil {
			return fmt.Errorf("device %d: %w", i, err)
		}
		return nil
	})
}

// bodies are shared among the devices. With one for each, collecting them would hold up
// the process that measures.
var bodies = sync.Pool{New: func() any { return new([]byte) }}

func (w *wire) take(payloads [][]byte, qos byte) error {
	if len(payloads) > 0 {
		if _, err := w.in.Peek(1); err != nil {
			return err
		}
	}
	body, _ := bodies.Get().(*[]byte)
	w.body = *body
	for unreleased := 0; len(payloads) > 0 || unreleased > 0; {
		first, err := w.read()
		if err != nil {
			return err
		}
		if first>>4 == packets.Pubrel {
			w.send(packets.Pubcomp<<4, w.body)
			unreleased--
			continue
		}
		rest := w.body[2+int(w.body[1]):] // the topics are short
		if len(payloads) == 0 || !bytes.Equal(rest[2:], payloads[0]) {
			return fmt.Errorf("it got a wrong message, with %d to come", len(payloads))
		}
		w.send([]byte{1: packets.Puback, 2: packets.Pubrec}[qos]<<4, rest[:2])
		payloads, unreleased = payloads[1:], unreleased+int(qos)-1
	}
	*body, w.body = w.body, nil
	bodies.Put(body)
	w.send(packets.Pingreq << 4)
	first, err := w.read()
	if err == nil && first>>4 != packets.Pingresp {
		return errors.New("it got a message too many")
	}
	return err
}

// randomPayloads returns payloads that nothing can compress.
func randomPayloads(count, size int) (payloads [][]byte) {
	for range count {
		payload := make([]byte, size)
		rand.Read(payload)
		payloads = append(payloads, payload)
	}
	return payloads
}

// announce publishes the payloads on the topic "all" at once, and waits until each is acknowledged.
func announce(tb testing.TB, c harness.Client, qos byte, payloads [][]byte) {
	tb.Helper()
	publisher := newFleet(tb, 1, false, qos).connect(c, "")
	defer publisher.disconnect()
	w := publisher.devices[0]
	for _, payload := range payloads {
		w.publish(field("all"), payload, qos)
	}
	for left := len(payloads); left > 0; {
		first, err := w.read()
		if err != nil {
			tb.Fatalf("%d messages were not acknowledged: %v", left, err)
		}
		if first>>4 == packets.Pubrec {
			w.send(packets.Pubrel<<4|2, w.body)
		} else {
			left--
		}
	}
}

func metricOf(tb testing.TB, c harness.Client, name string) int {
	tb.Helper()
	return int(figure(tb, c.Do(http.MethodGet, "/metrics", "").Body, `(?m)^troupe_`+name+` (\S+)`))
}

// awaitStored waits until a node has so many messages in queues, and so many shared ones.
func awaitStored(tb testing.TB, c harness.Client, queued, shared int) {
	tb.Helper()
	harness.Eventually(tb, fmt.Sprintf("%d messages are queued and %d are shared", queued, shared), func() bool {
		return metricOf(tb, c, "bus_queued_messages") == queued && metricOf(tb, c, "bus_shared_messages") == shared
	})
}

func TestABroadcastIsStoredOnceAndOutlastsAKillAndARestore(t *testing.T) {
	t.Parallel()
	const half, size = 300, 64 << 10 // a copy for each would be more than one write may have
	node := harness.Spawn(t)
	early, late := newFleet(t, half, true, 1).connect(node.Client, "all"), newFleet(t, half, true, 2).connect(node.Client, "all")
	late.disconnect()
	payloads, before := randomPayloads(2, size), metricOf(t, node.Client, "store_written_bytes_total")
	announce(t, node.Client, 2, payloads)
	early.receive(payloads...)
	awaitStored(t, node.Client, 2*half, 2)
	if written := metricOf(t, node.Client, "store_written_bytes_total") - before; written > 2*(2*size+2*half*200) {
		t.Errorf("two messages took %d bytes of writes", written)
	}

	node.Kill()
	node.Start()
	node.Await()
	backup := harness.WriteFile(t, "backup", node.Do(http.MethodGet, "/v1/backup", "").Body)
	restored := harness.NewProcess(t)
	output, err := harness.Command(t, "restore", "--data", restored.Dir, backup).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	restored.Start()
	restored.Await()
	for _, p := range []*harness.Process{node, restored} {
		late.connect(p.Client, "").receive(payloads...)
		late.disconnect()
		awaitStored(t, p.Client, 0, 0)
	}
}

func TestABroadcastOutlastsTheNodeThatTookIt(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	leader := c.Leader()
	one, other := c.Nodes[(leader+1)%3].Client, c.Nodes[(leader+2)%3].Client
	returning, starting := newFleet(t, 10, true, 2).connect(one, "all"), newFleet(t, 10, true, 1).connect(other, "all")
	returning.disconnect()
	starting.disconnect()
	payloads := randomPayloads(3, 4096)
	announce(t, c.Nodes[leader].Client, 2, payloads)
	c.Nodes[leader].Kill()
	harness.Eventually(t, "the others write again", func() bool { return other.Try(site(0), "fact_add", `{"fact": {"n": 1}}`).OK() && one.Ready() })

	starting.persistent = false
	starting.connect(one, "").receive()
	awaitStored(t, other, 30, 3)
	returning.connect(other, "").receive(payloads...)
	awaitStored(t, one, 0, 0)
}

func TestAnIdleConnectionKeepsLittleMemory(t *testing.T) {
	t.Parallel()
	const size = 1000
	node := harness.Spawn(t)
	kept := func() float64 {
		heapKB(t, node) // a pool lets go of its spare buffers in the second collection
		stats := node.Do(http.MethodGet, "/debug/pprof/heap?gc=1&debug=1", "").Body
		return figure(t, stats, `# HeapAlloc = (\d+)`) + figure(t, stats, `# Stack = (\d+)`)
	}
	newFleet(t, 200, false, 1).connect(node.Client, "first/*") // these pay for what a node needs only once
	before := kept()
	f := newFleet(t, size, false, 1).connect(node.Client, "device/*/command")
	// There is no room in this bound for a read buffer, or for any stack but the smallest.
	each := (kept() - before) / size
	if t.Logf("a connection keeps %.0f bytes of heap and stack", each); each > 7<<10 {
		t.Fail()
	}
	f.receive()
}
