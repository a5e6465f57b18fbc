package broker_test

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSubscriberThatNeverReadsHarmsNobody(t *testing.T) {
	n := start(t, "limits: {client_queue: 256KiB}")
	departures := dial(t, n.Client).subscribe(1, "gone")
	deaf := dial(t, n.Client).subscribe(0, "bulk")
	dial(t, n.Client, will("gone", "at QoS 1")).subscribe(1, "bulk")
	attentive, publisher := dial(t, n.Client).subscribe(1, "bulk"), dial(t, n.Client)

	// The weight is in the properties, which count as a payload does.
	heavy := func(pk *packet) { pk.Properties.ContentType = strings.Repeat("x", 60<<10) }
	harness.Eventually(t, "both have missed messages", func() bool {
		for range 50 {
			publisher.publish("bulk", "1", 1, heavy)
			attentive.expect("bulk 1")
		}
		return len(dropped(n.Client)) > 2
	})
	departures.expect("gone at QoS 1")

	deaf.send(packets.Pingreq)
	for pk, err := deaf.read(); pk == nil || pk.FixedHeader.Type != packets.Pingresp; pk, err = deaf.read() {
		harness.Check(t, err)
	}
}

func TestShutdownUnderChurn(t *testing.T) {
	n := start(t, "")
	var clients sync.WaitGroup
	var rounds atomic.Int64
	var stopped atomic.Bool
	for i := range 12 {
		clients.Go(func() {
			for !stopped.Load() {
				churn(t, n.Client, i, rounds.Add(1))
			}
		})
	}
	defer clients.Wait()
	defer stopped.Store(true)
	harness.Eventually(t, "many have come and gone", func() bool { return rounds.Load() > 300 })
	n.Stop()
}

// churn is one short visit. Three clients share each id, so many are taken over.
func churn(t *testing.T, c harness.Client, client int, round int64) {
	socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(c.Broker, "tcp://"))
	if err != nil {
		return
	}
	defer socket.Close()
	w := newWire(t, socket)
	_, connect := w.encode(packets.Connect, identity(c), session(fmt.Sprint(client%4)), will("churn/will", "gone"), willDelay(uint32(round%2)),
		func(pk *packet) { pk.Connect.Clean = round%5 == 0 })
	_, subscribe := w.encode(packets.Subscribe, packetID(1), filter(subscription{Filter: "churn/#", Qos: byte(round % 3)}))
	_, publish := w.encode(packets.Publish, message("churn/state", "here", byte(round%3), 2), retained)
	_, err = w.Write(slices.Concat(connect, publish, subscribe))
	for i := int64(0); i < min(round%3+1, 2) && err == nil; i++ {
		_, err = w.read()
	}
}
