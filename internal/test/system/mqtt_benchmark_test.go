//go:build linux

package system

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"golang.org/x/sync/errgroup"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// rate returns a lap in which each worker repeats its step, and which gives the
// steps of a second, times their size.
func rate(b *testing.B, size int, steps []func() error) func() float64 {
	return func() float64 {
		var made atomic.Int64
		var workers errgroup.Group
		began := time.Now()
		for _, step := range steps {
			workers.Go(func() (err error) {
				for ; err == nil && time.Since(began) < *lapTime; made.Add(int64(size)) {
					err = step()
				}
				return err
			})
		}
		harness.Check(b, workers.Wait())
		return float64(made.Load()) / time.Since(began).Seconds()
	}
}

// benchmarkRequest has 16 clients each send a number, and wait for the next one.
func benchmarkRequest(b *testing.B, qos byte) {
	node := harness.NewProcess(b)
	node.Binary = build(b, "plugin")
	node.Start()
	node.Await()
	node.Call("location/next", "rule_add", `{"rule": {"when": {"n": "?n"}, "action": "n + 1"}}`)
	node.Call("service/environ", "aktor_start", `{"id": "next", "script": "go:next"}`)

	ask := func(address string, as func(id string) harness.Client) func() float64 {
		steps := make([]func() error, 16)
		for i := range steps {
			id := fmt.Sprint("asker/", address, "/", i)
			w, topic, n := dial(b, as(id), id+"/:response", qos), field(address+"/:request/ingest"), 0
			var text []byte
			steps[i] = func() error {
				text = fmt.Appendf(text[:0], `{"header":{"from":%q},"params":{"event":{"n":%d}}}`, id, n)
				w.publish(topic, text, qos)
				n++
				text = fmt.Appendf(text[:0], `"values":[%d]`, n)
				answer, err := w.next()
				if err == nil && !bytes.Contains(answer, text) {
					err = fmt.Errorf("%s answered %s; want %s", address, answer, text)
				}
				return err
			}
		}
		return rate(b, 1, steps)
	}
	operator := func(id string) harness.Client { return node.As(fmt.Sprintf(`{"id": %q, "role": "operator"}`, id)) }
	entrants := []entrant{{"location", node, ask("location/next", operator)}, {"plugin", node, ask("next", operator)}}
	if *mosquitto != "" {
		respond(b, qos)
		entrants = append(entrants, entrant{"paho", nil, ask("next", func(string) harness.Client { return mosquittoClient() })})
	}
	race(b, "/s", entrants...)
}

// respond serves the address "next" behind Mosquitto.
func respond(b *testing.B, qos byte) {
	b.Helper()
	client := paho.NewClient(paho.NewClientOptions().AddBroker(mosquittoClient().Broker).SetOrderMatters(false))
	harness.Check(b, harness.Wait(client.Connect()))
	b.Cleanup(func() { client.Disconnect(0) })
	harness.Check(b, harness.Wait(client.Subscribe("next/:request/ingest", qos, func(_ paho.Client, m paho.Message) {
		var request struct {
			Header struct{ From string }
			Params struct{ Event struct{ N int } }
		}
		if err := json.Unmarshal(m.Payload(), &request); err != nil {
			b.Error(err)
		}
		client.Publish(request.Header.From+"/:response", qos, false,
			fmt.Appendf(nil, `{"request":%s,"response":{"status":"status.success","values":[%d]}}`, m.Payload(), request.Params.Event.N+1))
	})))
}

// benchmarkPublish has four publishers send 100 bytes at a time, each to a
// subscriber of its own, which must get all in order. A publisher sends as many
// at once as Mosquitto lets be in flight, and then waits until they have arrived.
func benchmarkPublish(b *testing.B, qos byte) {
	const burst = 20
	relay := func(c harness.Client) func() float64 {
		steps := make([]func() error, 4)
		for i := range steps {
			name := fmt.Sprint("plain/", i)
			from, to, topic, sent := dial(b, c, "", 0), dial(b, c, name, qos), field(name), 0
			payload := make([]byte, 100)
			numbered := func(n int) []byte {
				binary.BigEndian.PutUint64(payload, uint64(n))
				return payload
			}
			steps[i] = func() error {
				for n := range burst {
					from.publish(topic, numbered(sent+n), qos)
				}
				err := from.flush()
				for end := sent + burst; err == nil && sent < end; sent++ {
					var got []byte
					if got, err = to.next(); err == nil && !bytes.Equal(got, numbered(sent)) {
						err = fmt.Errorf("message %d is %x", sent, got)
					}
				}
				for err = cmp.Or(err, to.flush()); err == nil && from.unacknowledged > 0; {
					_, err = from.read()
				}
				return err
			}
		}
		return rate(b, burst, steps)
	}
	node := harness.Spawn(b)
	entrants := []entrant{{"troupe", node, relay(node.Client)}}
	if *mosquitto != "" {
		entrants = append(entrants, entrant{"mosquitto", nil, relay(mosquittoClient())})
	}
	race(b, "/s", entrants...)
}
