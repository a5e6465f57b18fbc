package system

import (
	"fmt"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// startStreams gives a site a window, a half-matched pattern and two timers.
func startStreams(c harness.Client, address string) {
	c.Call(address, "define", `{"rules": {
		"sum": {"text": "select sum(t) as total from iotEvent(type = 'Meter')#length(3)", "action": "total"},
		"pair": {"text": "select a.t as before from pattern [every a=iotEvent(type = 'Meter') -> iotEvent(type = 'Reset', t = a.t)]", "action": "'after ' + before"},
		"delay": {"text": "select * from pattern [ev=iotEvent(t = 4) -> timer:interval(1500 msec)]", "action": "Env.AddFact('delay', {t})"},
		"quiet": {"nosignal": {"type": "Meter", "checkInterval": 1, "reportInterval": 1.5}, "action": "Env.AddFact('quiet', {t})"}}}`)
	for _, t := range []int{1, 2, 4} {
		c.Call(address, "ingest", fmt.Sprintf(`{"event": {"id": "m", "type": "Meter", "t": %d}}`, t))
	}
}

func wantStreamsToGoOn(t *testing.T, c harness.Client, address string) {
	t.Helper()
	for _, id := range []string{"delay", "quiet"} {
		harness.Eventually(t, "the timer of "+id+" has rung", func() bool {
			return c.Try(address, "fact_get", `{"id": "`+id+`"}`).Get("fact", "t") == "4"
		})
	}
	harness.Equal(t, c.Call(address, "ingest", `{"event": {"id": "m", "type": "Meter", "t": 8}}`).Get("values"), `[14]`)
	harness.Equal(t, c.Call(address, "ingest", `{"event": {"type": "Reset", "t": 2}}`).Get("values"), `["after 2"]`)
}

func TestStreamsSurviveAKill(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	startStreams(p.Client, site(0))
	p.Call(site(1), "rule_add", `{"rule": {"text": "select * from pattern [every timer:interval(200 msec)]",
		"action": {"type": "publish", "parameters": {"topic": "tick", "payload": "now"}}}}`)
	p.Kill()
	p.Start()
	p.Await()
	p.Connect().Listen("tick").Expect("tick now") // though nobody has called that site
	wantStreamsToGoOn(t, p.Client, site(0))
}

func TestStreamsSurviveAFailover(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	startStreams(c.Nodes[0].Client, site(0))
	owner := c.Nodes[0].Call(site(0), "describe", "").Get("node")
	var survivor harness.Client
	for i, p := range c.Nodes {
		if owner == fmt.Sprintf(`"n%d"`, i) {
			p.Kill()
		} else {
			survivor = p.Client
		}
	}
	wantStreamsToGoOn(t, survivor, site(0))
	if survivor.Call(site(0), "describe", "").Get("node") == owner {
		t.Error("the site has not moved")
	}
}

// BenchmarkStreams has locations with 100 and with 10,000 EPL rules that each
// name one entity, and with durable windows of 100 and of 50,000 events.
func BenchmarkStreams(b *testing.B) {
	node := harness.Spawn(b)
	prepare := func(name string, rules, filling int, text string) load {
		path := "/v1/location/" + name + "/:request/"
		load{[]string{node.URL}, 32, func(n int) (string, string, string) {
			return path + "rule_add", fmt.Sprintf(`{"rule": {"text": %q, "action": "t"}}`, fmt.Sprintf(text, n)), "success"
		}}.each(b, rules)
		events := load{[]string{node.URL}, 32, func(n int) (string, string, string) {
			return path + "ingest", fmt.Sprintf(`{"event": {"id": "e%d", "type": "Room", "temp": 35}}`, n*7919%rules), `"values":[35]`
		}}
		events.each(b, filling)
		return events.cycling(10_000)
	}
	const filter = `select *, ev.temp? as t from pattern [every ev=iotEvent(type = "Room" and id = "e%d" and cast(cast(temp?, String), float) > 30)]`
	const window = `select avg(temp?) as t from iotEvent(id = "e%d")`
	pairs := map[string][2]load{
		"rules":  {prepare("few", 100, 100, filter), prepare("many", 10_000, 100, filter)},
		"window": {prepare("short", 1, 100, window+"#length(100)"), prepare("long", 1, 50_000, window+"#length(50000)")},
	}
	for name, pair := range pairs {
		var small, large float64
		for range laps {
			small, large = small+pair[0].lap(b), large+pair[1].lap(b)
		}
		b.ReportMetric(small, "small-"+name+"/s")
		b.ReportMetric(large, "large-"+name+"/s")
		b.ReportMetric(small/large, name+"-growth")
	}
}
