//go:build linux

package system

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// cpuTime is what processes have used so far, in the kernel too.
func cpuTime(b *testing.B, pids []int) (sum time.Duration) {
	b.Helper()
	for _, pid := range pids {
		var used unix.Timespec
		harness.Check(b, unix.ClockGettime(int32(^pid<<3|2), &used)) // the clock of clock_getcpuclockid(3)
		sum += time.Duration(used.Nano())
	}
	return sum
}

// sensors sends the readings of its devices in turn, at QoS 0. One in each
// hundred is too hot, and must come back as an alert.
type sensors struct {
	b       *testing.B
	devices int
	pids    []int // of the servers
	out, in *wire
	sent    int
}

func newSensors(b *testing.B, c harness.Client, devices int, pids ...int) *sensors {
	b.Helper()
	return &sensors{b: b, devices: devices, pids: pids, out: dial(b, c, "", 0), in: dial(b, c, "alerts", 0)}
}

// round sends a hundred readings, of which the last is hot, and checks its alert.
// With a gap between them each is a write of its own; without, they are one.
func (s *sensors) round(gap time.Duration) {
	type alert struct {
		Device string
		Serial int
	}
	var want, got alert
	topic, began := field("readings"), time.Now()
	for i := range 100 {
		temperature := 20.5
		if i == 99 {
			temperature = 35.5
		}
		s.sent++
		want = alert{fmt.Sprint("d", (s.sent+(s.sent-1)/100)%s.devices), s.sent}
		s.out.publish(topic, fmt.Appendf(nil, `{"device":%q,"serial":%d,"temperature":%g,"humidity":41,"battery":87,"status":"running"}`,
			want.Device, want.Serial, temperature), 0)
		if wait := time.Duration(i+1)*gap - time.Since(began); gap > 0 {
			harness.Check(s.b, s.out.flush())
			pause := unix.NsecToTimespec(int64(max(wait, 0)))
			_ = unix.Nanosleep(&pause, nil) // time.Sleep would round up to a millisecond; a signal only shortens one gap
		}
	}
	harness.Check(s.b, s.out.flush())
	payload, err := s.in.next()
	if harness.Check(s.b, err); json.Unmarshal(payload, &got) != nil || got != want {
		s.b.Fatalf("the alert is %s; want %v", payload, want)
	}
}

// cost returns a lap that gives the servers' microseconds of CPU for each reading.
func (s *sensors) cost(gap time.Duration) func() float64 {
	return func() float64 {
		before, first := cpuTime(s.b, s.pids), s.sent
		for began := time.Now(); time.Since(began) < *lapTime; {
			s.round(gap)
		}
		return float64((cpuTime(s.b, s.pids) - before).Microseconds()) / float64(s.sent-first)
	}
}

// benchmarkFilter has rules that each name one device. A server that is woken for
// each event spends far more on it than one that finds many waiting, so the
// readings come at 2,000 a second, and then a hundred at a time.
func benchmarkFilter(b *testing.B, rules int) {
	node := harness.Spawn(b)
	node.Call("location/plant", "subscribe", `{"topics": ["readings"]}`)
	for i := range rules {
		node.Call("location/plant", "rule_add", fmt.Sprintf(`{"rule": {
			"text": "select device, serial from iotEvent(device = 'd%d' and temperature > 30)",
			"action": {"type": "publish", "parameters": {"topic": "alerts", "qos": 0, "json": {"device": "${device}", "serial": "${serial}"}}}}}`, i))
	}
	withPeer := *ekuiper != ""
	if withPeer {
		furnishEKuiper(b, rules)
	}
	for _, pace := range []struct {
		name string
		gap  time.Duration
	}{{"steady", 500 * time.Microsecond}, {"bursts", 0}} {
		b.Run(pace.name, func(b *testing.B) {
			entrants := []entrant{{"troupe", node, newSensors(b, node.Client, rules, node.PID()).cost(pace.gap)}}
			if withPeer {
				entrants = append(entrants, entrant{"ekuiper+mosquitto", nil, newSensors(b, mosquittoClient(), rules, *ekuiperPID, *mosquittoPID).cost(pace.gap)})
			}
			race(b, "-µs", entrants...)
			ours := residentKB(b, node) / 1024
			if b.ReportMetric(ours, "troupe-MB"); withPeer {
				theirs := residentKBOf(b, *ekuiperPID) / 1024
				b.ReportMetric(theirs, "ekuiper-MB")
				b.ReportMetric(ours/theirs, "memory-ratio")
			}
		})
	}
}

// furnishEKuiper gives it the rules until the benchmark ends. They share one
// source, which decodes each reading once, and one connection for their alerts.
func furnishEKuiper(b *testing.B, rules int) {
	b.Helper()
	if *mosquitto == "" || *mosquittoPID == 0 || *ekuiperPID == 0 {
		b.Fatal("-ekuiper needs -ekuiper-pid, -mosquitto and -mosquitto-pid")
	}
	api := harness.Client{URL: *ekuiper, HTTPClient: http.DefaultClient}
	call := func(method, path, body string) string {
		r := api.Do(method, path, body)
		if r.Code/100 != 2 {
			b.Fatalf("eKuiper, %s %s: %s", method, path, r)
		}
		return r.Body
	}
	create := func(collection, id, body string) {
		call(http.MethodPost, collection, body)
		b.Cleanup(func() { call(http.MethodDelete, collection+"/"+id, "") })
	}
	create("/connections", "alerts", fmt.Sprintf(`{"id": "alerts", "typ": "mqtt", "props": {"server": %q}}`, mosquittoClient().Broker))
	create("/streams", "readings", `{"sql": "create stream readings() with (type=\"mqtt\", datasource=\"readings\", format=\"json\", shared=\"true\")"}`)
	for i := range rules {
		create("/rules", fmt.Sprint("hot", i), fmt.Sprintf(`{"id": "hot%d",
			"sql": "select device, serial from readings where device = 'd%[1]d' and temperature > 30",
			"actions": [{"mqtt": {"connectionSelector": "alerts", "topic": "alerts", "qos": 0, "sendSingle": true}}]}`, i))
	}
	// No status says that a rule has begun to listen, so readings are sent until each has counted one.
	probe := dial(b, mosquittoClient(), "", 0)
	for i := range rules {
		harness.Eventually(b, "eKuiper's rules run", func() bool {
			probe.publish(field("readings"), []byte(`{"device":"none","temperature":0}`), 0)
			harness.Check(b, probe.flush())
			status := call(http.MethodGet, fmt.Sprintf("/rules/hot%d/status", i), "")
			return regexp.MustCompile(`filter_\d+_records_in_total": ?[1-9]`).MatchString(status)
		})
	}
}
