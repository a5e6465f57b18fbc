//go:build linux

package system

import (
	"flag"
	"fmt"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var (
	rulio        = flag.String("rulio", "", "the `URL` of a running Rulio")
	mosquitto    = flag.String("mosquitto", "", "the `host:port` of a running Mosquitto")
	mosquittoPID = flag.Int("mosquitto-pid", 0, "its process id")
	ekuiper      = flag.String("ekuiper", "", "the `URL` of a running eKuiper, whose default MQTT source is that Mosquitto")
	ekuiperPID   = flag.Int("ekuiper-pid", 0, "its process id")
	profiles     = flag.String("profiles", "", "a `folder` for CPU and heap profiles of the node, each from a lap that does not count")
)

// BenchmarkPeers gives Troupe and its peers the same work in turns, and checks
// what each makes of it. A peer without an address is left out.
func BenchmarkPeers(b *testing.B) {
	b.Run("ingest", benchmarkIngest)
	for _, rules := range []int{100, 1} {
		b.Run(fmt.Sprint("filter/rules=", rules), func(b *testing.B) { benchmarkFilter(b, rules) })
	}
	for _, events := range []string{"repeated", "spread"} {
		b.Run("find/"+events, func(b *testing.B) { benchmarkFind(b, events) })
	}
	for qos := range byte(2) {
		b.Run(fmt.Sprint("request/qos=", qos), func(b *testing.B) { benchmarkRequest(b, qos) })
		b.Run(fmt.Sprint("publish/qos=", qos), func(b *testing.B) { benchmarkPublish(b, qos) })
	}
	b.Run("write/nodes=1", func(b *testing.B) { benchmarkWrite(b, 1, *natsAlone) })
	b.Run("write/nodes=3", func(b *testing.B) { benchmarkWrite(b, 3, *natsCluster) })
	b.Run("failover", benchmarkFailover)
}

// entrant is one side of a comparison.
type entrant struct {
	name string
	node *harness.Process // nil for a peer
	lap  func() float64
}

// race has the entrants take turns. It reports the mean lap of each, and that of
// each of Troupe's over that of each peer.
func race(b *testing.B, unit string, entrants ...entrant) {
	b.Helper()
	means := make([]float64, len(entrants))
	for range laps {
		for i, e := range entrants {
			means[i] += e.lap() / laps
		}
	}
	b.ReportMetric(0, "ns/op")
	for i, e := range entrants {
		if b.ReportMetric(means[i], e.name+unit); e.node == nil {
			continue
		}
		for j, peer := range entrants {
			if peer.node == nil {
				b.ReportMetric(means[i]/means[j], e.name+"/"+peer.name)
			}
		}
		if *profiles != "" {
			e.profile(b)
		}
	}
}

func (e entrant) profile(b *testing.B) {
	b.Helper()
	taken := make(chan harness.Reply, 1)
	go func() { taken <- e.node.Do(http.MethodGet, "/debug/pprof/profile?seconds=3", "") }()
	for len(taken) == 0 {
		e.lap()
	}
	name := strings.NewReplacer("BenchmarkPeers/", "", "/", "-").Replace(b.Name()) + "-" + e.name
	for suffix, reply := range map[string]harness.Reply{".cpu": <-taken, ".heap": e.node.Do(http.MethodGet, "/debug/pprof/heap?gc=1", "")} {
		harness.Check(b, os.WriteFile(filepath.Join(*profiles, name+suffix), []byte(reply.Body), 0o600))
	}
}

func goTool(b *testing.B, args ...string) string {
	b.Helper()
	output, err := exec.CommandContext(b.Context(), "go", args...).CombinedOutput()
	if err != nil {
		b.Fatalf("go %s: %v\n%s", args, err, output)
	}
	return string(output)
}

// build returns the binary of a program in testdata.
func build(b *testing.B, program string) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), program)
	goTool(b, "build", "-o", path, "./testdata/"+program)
	return path
}

// benchmarkFind passes on the figures of the engine's own benchmark, since only
// from inside can rules be found without being run.
func benchmarkFind(b *testing.B, events string) {
	output := goTool(b, "test", "../../../engine", "-run", "^$", "-bench", "Quamina/"+events, "-benchtime", lapTime.String())
	figures := regexp.MustCompile(`([\d.]+) (\S+-ns|\S+/quamina)`).FindAllStringSubmatch(output, -1)
	if figures == nil {
		b.Fatal("no figures in ", output)
	}
	b.ReportMetric(0, "ns/op")
	for _, f := range figures {
		n, err := strconv.ParseFloat(f[1], 64)
		harness.Check(b, err)
		b.ReportMetric(n, f[2])
	}
}

// serveEmpty starts an empty Go handler in a process of its own, and returns its URL.
func serveEmpty(b *testing.B) string {
	b.Helper()
	address := harness.FreeAddress(b, "127.0.0.1")
	server := exec.CommandContext(b.Context(), build(b, "empty"), address)
	harness.Check(b, server.Start())
	b.Cleanup(func() { _ = server.Wait() }) // it has been killed
	client := harness.Client{URL: "http://" + address, HTTPClient: http.DefaultClient}
	harness.Eventually(b, "the empty handler answers", func() bool { return client.Do(http.MethodGet, "/", "").Code == http.StatusOK })
	return client.URL
}

// benchmarkIngest has one location with 1,000 rules and 1,000 facts. Each event
// matches one rule with a fact lookup, a code condition and a script action.
func benchmarkIngest(b *testing.B) {
	const devices = 1000
	node := harness.Spawn(b)
	b.ReportMetric(residentKB(b, node)/1024, "idle-MB")

	const asRulio, inBench = "/api/loc/events/ingest", `"location":"bench",`
	furnish := func(url string) {
		load{[]string{url}, 1, func(n int) (string, string, string) {
			if n < devices {
				return "/api/loc/facts/add", fmt.Sprintf(`{%s"id":"f%d","fact":{"device":"d%[2]d","limit":20}}`, inBench, n), ""
			}
			return "/api/loc/rules/add", fmt.Sprintf(`{%s"id":"r%d","rule":{"when":{"pattern":{"device":"d%[2]d","temp":"?t"}},`+
				`"condition":{"and":[{"pattern":{"device":"d%[2]d","limit":"?l"}},{"code":"t > l"}]},"action":{"code":"'d%[2]d is hot: ' + t"}}}`, inBench, n-devices), ""
		}}.each(b, 2*devices)
	}
	events := func(url, path, extra, want string) func() float64 {
		l := load{[]string{url}, 1, func(n int) (string, string, string) {
			device := strconv.Itoa(n)
			return path, `{` + extra + `"event":{"device":"d` + device + `","temp":25}}`, strings.ReplaceAll(want, "N", device)
		}}.cycling(devices)
		l.each(b, devices) // one at a time: Rulio crashes if two events fill its cache of rules at once
		l.connections = 32
		return func() float64 { return l.run(b, math.MaxInt32, *lapTime) }
	}
	const native, values = "/v1/location/bench/:request/ingest", `"values":["dN is hot: 25"]`
	furnish(node.URL)
	entrants := []entrant{
		{"troupe", node, events(node.URL, native, "", values)},
		{"rulio-route", node, events(node.URL, asRulio, inBench, values)},
		{"empty", nil, events(serveEmpty(b), native, "", "")},
	}
	if *rulio != "" {
		furnish(*rulio)
		entrants = append(entrants, entrant{"rulio", nil, events(*rulio, asRulio, inBench, values)})
	}
	race(b, "/s", entrants...)
}

// benchmarkFailover gives the worst of five kills of each sort, with 1,000
// locations on three nodes.
func benchmarkFailover(b *testing.B) {
	const sites = 1000
	c := harness.SpawnCluster(b, 3)
	define(c.Nodes...).each(b, sites)
	b.ReportMetric(0, "ns/op")
	for offset, name := range []string{"leader", "follower"} {
		var worst float64
		for range 5 {
			victim := (c.Leader() + offset) % 3
			worst = max(worst, failOver(b, c, victim, sites).Seconds())
			c.Nodes[victim].Start()
			c.Settle()
		}
		b.ReportMetric(worst, name+"-s")
	}
}
