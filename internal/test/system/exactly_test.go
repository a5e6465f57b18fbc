package system

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// sitesOn returns the first sites that a node does, or does not, own.
func sitesOn(client harness.Client, node int, owned bool) (sites []string) {
	for i, owner := range owners(client, 12) {
		if (owner == fmt.Sprintf(`"n%d"`, node)) == owned {
			sites = append(sites, site(i))
		}
	}
	return sites
}

// expectEachOnce takes the numbers from 0 up to count, and then a last message through a node.
func expectEachOnce(t *testing.T, m *harness.MQTT, through harness.Client, topic string, count int) {
	t.Helper()
	harness.Check(t, harness.Wait(through.Connect().Publish(topic, 2, false, "end")))
	times := make(map[string]int)
	for _, payload := m.Next(); payload != "end"; _, payload = m.Next() {
		times[payload]++
	}
	for i := range count {
		harness.Equal(t, times[fmt.Sprintf(`{"n":%d}`, i)], 1)
	}
}

// subscribers returns a live and a persistent subscriber at QoS 2.
func subscribers(client harness.Client, topic string) []*harness.MQTT {
	all := []*harness.MQTT{client.Connect(), client.Connect(harness.Persistent("kept"))}
	for _, m := range all {
		m.TryListen(topic, 2)
	}
	return all
}

func TestQoS2IsExactlyOnceWhenItsNodeDiesWithCommitsUnderWay(t *testing.T) {
	t.Parallel()
	const count = 20
	c := harness.SpawnCluster(t, 3)
	doomed := (c.Leader() + 1) % 3
	survivor := c.Nodes[(doomed+1)%3]
	address := sitesOn(survivor.Client, doomed, false)[0]
	survivor.Call(address, "define", `{"topics": ["meter"], "rules": {"r": {"when": {"n": "?n"}, "action": "Env.AddFact('', {kept: n})"}}}`)
	listeners := subscribers(survivor.Client, "meter")
	meter := c.Nodes[doomed].Connect(harness.Persistent("meter"), func(o *paho.ClientOptions) {
		o.AddBroker(survivor.Broker).SetAutoReconnect(true).SetMaxReconnectInterval(100 * time.Millisecond)
	})

	c.IsolateLog(doomed)
	for i := range count {
		meter.Publish("meter", 2, false, fmt.Sprintf(`{"n":%d}`, i))
	}
	meter.Publish(address+"/:request/ingest", 2, false, fmt.Sprintf(`{"params": {"event": {"n": %d}}}`, count))
	received := func(p *harness.Process) float64 {
		return figure(t, p.Do("GET", "/metrics", "").Body, `\ntroupe_mqtt_received_messages_total (\S+)`)
	}
	harness.Eventually(t, "the node has read them all, or has lost its lease first", func() bool {
		return received(c.Nodes[doomed]) > count || !c.Nodes[doomed].Ready()
	})
	c.Nodes[doomed].Try(address, "describe", "") // which goes behind whatever the node has passed on
	c.Nodes[doomed].Kill()

	kept := func(n string) int {
		return strings.Count(survivor.Try(address, "fact_search", `{"pattern": {"kept": `+n+`}}`).Body, `"kept"`)
	}
	harness.Eventually(t, "the client has reconnected", meter.IsConnectionOpen)
	harness.Eventually(t, "every exchange is complete", func() bool {
		return received(survivor) > count && kept(`"?n"`) > count
	})
	meter.Send("meter", `{}`)
	for i := range count + 1 {
		harness.Equal(t, kept(strconv.Itoa(i)), 1)
	}
	expectEachOnce(t, listeners[0], survivor.Client, "meter", count)
	expectEachOnce(t, listeners[1], survivor.Client, "meter", count)
}

func TestARulesQoS2IsExactlyOnceWhenItsLocationsNodeDies(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	doomed := (c.Leader() + 1) % 3
	survivor := c.Nodes[(doomed+1)%3]
	sender, slow := sitesOn(survivor.Client, doomed, true)[0], sitesOn(survivor.Client, doomed, false)[0]
	survivor.Call(sender, "rule_add", `{"rule": {"when": {"n": "?n"}, "action": {"type": "publish", "parameters": {"topic": "out", "qos": 2, "json": {"n": "${n}"}}}}}`)
	// This subscriber keeps the publish from ending, so the node dies with the action still pending.
	survivor.Call(slow, "define", `{"topics": ["out"], "rules": {"r": {"when": {"n": "?n"}, "action": "Env.sleep(9e8); Env.AddFact('', {kept: n})"}}}`)
	listeners, witness := subscribers(survivor.Client, "out"), survivor.Connect(harness.Persistent("witness")).Listen("out")

	survivor.Call(sender, "ingest", `{"event": {"n": 0}}`)
	witness.Next()
	c.Nodes[doomed].Kill()
	awaitJSON(t, survivor.Client, "service/outbox", "list", "", "0", "pending_count")
	harness.Equal(t, strings.Count(survivor.Call(slow, "fact_search", `{"pattern": {"kept": 0}}`).Body, `"kept"`), 1)
	expectEachOnce(t, listeners[0], survivor.Client, "out", 1)
	expectEachOnce(t, listeners[1], survivor.Client, "out", 1)
}
