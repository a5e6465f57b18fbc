//go:build linux

package system

import (
	"bufio"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var (
	natsAlone   = flag.String("nats", "", "the `host:port` of a running NATS server with JetStream")
	natsCluster = flag.String("nats-cluster", "", "the `host:port` of each of three more that form a cluster, with commas between")
)

// Each of the writers waits for its durable write, and they share the keys.
const writers, writtenKeys = 64, 6400

func writtenFact(n int) string {
	return `{"id":"f` + strconv.Itoa(n) + `","fact":{"n":` + strconv.Itoa(n) + `}}`
}

func factWrites(nodes ...*harness.Process) load {
	return load{urls(nodes), writers, func(n int) (string, string, string) {
		return "/v1/location/site/" + strconv.Itoa(n%writers) + "/:request/fact_add", writtenFact(n), "success"
	}}.cycling(writtenKeys)
}

// benchmarkWrite adds facts over HTTP, beside puts to a key-value bucket of NATS that has a
// replica on each server. The writers are spread over all nodes.
func benchmarkWrite(b *testing.B, size int, natsAddresses string) {
	var nodes []*harness.Process
	if size == 1 {
		nodes = append(nodes, harness.Spawn(b))
	} else {
		nodes = harness.SpawnCluster(b, size).Nodes
	}
	var pids []int
	for _, node := range nodes {
		pids = append(pids, node.PID())
	}
	work, cpu, written := factWrites(nodes...), time.Duration(0), 0.0
	entrants := []entrant{{"troupe", nodes[0], func() float64 {
		before := cpuTime(b, pids)
		rate := work.run(b, 1<<31-1, *lapTime)
		cpu, written = cpu+cpuTime(b, pids)-before, written+rate*lapTime.Seconds()
		return rate
	}}}
	if natsAddresses != "" {
		entrants = append(entrants, entrant{"nats", nil, natsBucket(b, strings.Split(natsAddresses, ","))})
	}
	race(b, "/s", entrants...)
	b.ReportMetric(float64(cpu.Microseconds())/written, "troupe-cpu-µs/write")
}

// natsBucket makes a bucket as NATS's clients do, and returns a lap of puts to it.
func natsBucket(b *testing.B, addresses []string) (lap func() float64) {
	b.Helper()
	clients, bucket := make([]*natsClient, writers), rand.Text()
	for i := range clients {
		clients[i] = dialNATS(b, addresses[i%len(addresses)])
	}
	harness.Check(b, clients[0].request("$JS.API.STREAM.CREATE.KV_"+bucket, fmt.Sprintf(
		`{"name":"KV_%s","subjects":["$KV.%[1]s.>"],"storage":"file","num_replicas":%d,"max_msgs_per_subject":1,`+
			`"discard":"new","allow_rollup_hdrs":true,"deny_delete":true,"allow_direct":true}`, bucket, len(addresses)), `"created"`))
	b.Cleanup(func() { harness.Check(b, clients[0].request("$JS.API.STREAM.DELETE.KV_"+bucket, "", `"success"`)) })
	return func() float64 {
		var made atomic.Int64
		var all sync.WaitGroup
		began := time.Now()
		for _, c := range clients {
			all.Go(func() {
				for time.Since(began) < *lapTime && !b.Failed() {
					n := int(made.Add(1)) % writtenKeys
					if err := c.request("$KV."+bucket+".f"+strconv.Itoa(n), writtenFact(n), `"seq"`); err != nil {
						b.Error(err)
					}
				}
			})
		}
		all.Wait()
		return float64(made.Load()) / time.Since(began).Seconds()
	}
}

// natsClient speaks NATS by hand, as load speaks HTTP, so that neither side pays for a library.
type natsClient struct {
	conn  net.Conn
	in    *bufio.Reader
	inbox string
}

func dialNATS(b *testing.B, address string) *natsClient {
	b.Helper()
	conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", address)
	harness.Check(b, err)
	b.Cleanup(func() { conn.Close() })
	c := &natsClient{conn, bufio.NewReader(conn), "_INBOX." + rand.Text()}
	_, err = io.WriteString(conn, "CONNECT {\"verbose\":false}\r\nSUB "+c.inbox+" 1\r\n")
	harness.Check(b, err)
	return c
}

// request fails unless the answer, which must be one line, holds a text and no error.
func (c *natsClient) request(subject, payload, want string) error {
	_, err := io.WriteString(c.conn, "PUB "+subject+" "+c.inbox+" "+strconv.Itoa(len(payload))+"\r\n"+payload+"\r\n")
	if err == nil {
		err = c.conn.SetReadDeadline(time.Now().Add(harness.Patience))
	}
	for answered := false; err == nil; {
		var line string
		switch line, err = c.in.ReadString('\n'); {
		case answered && strings.Contains(line, want) && !strings.Contains(line, `"error"`):
			return err
		case answered || strings.HasPrefix(line, "-ERR"):
			return fmt.Errorf("%s: %s", subject, line)
		case line == "PING\r\n":
			_, err = io.WriteString(c.conn, "PONG\r\n")
		}
		answered = strings.HasPrefix(line, "MSG ")
	}
	return err
}

// BenchmarkOverwriting shows whether a node levels off while the same facts are written.
func BenchmarkOverwriting(b *testing.B) {
	const rounds, writes = 6, 500_000
	node := harness.Spawn(b)
	work := factWrites(node)
	for round := range rounds {
		var most float64
		for range 10 {
			work.each(b, writes/10)
			most = max(most, residentKB(b, node))
		}
		b.ReportMetric(most/1024, fmt.Sprint("most-MB-in-round-", round+1))
	}
	b.ReportMetric(0, "ns/op")
}
