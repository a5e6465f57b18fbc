//go:build linux

package environ_test

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func statusMB(b *testing.B, pid int, field string) float64 {
	b.Helper()
	status, err := os.ReadFile(fmt.Sprint("/proc/", pid, "/status"))
	harness.Check(b, err)
	kB, _ := strconv.ParseFloat(string(regexp.MustCompile(field + `:\s+(\d+)`).FindSubmatch(status)[1]), 64)
	return kB / 1024
}

func residentMB(b *testing.B, pids ...int) (sum float64) {
	b.Helper()
	for _, pid := range pids {
		sum += statusMB(b, pid, "VmRSS")
	}
	return sum
}

// BenchmarkManyAktors counts the node's growth and all of its containers. The
// peer is an idle Node.js, if there is one.
func BenchmarkManyAktors(b *testing.B) {
	const aktors, starters = 1000, 8
	p := harness.Spawn(b)
	idle, began := residentMB(b, p.PID()), time.Now()
	var work sync.WaitGroup
	for first := range starters {
		work.Go(func() {
			for i := first; i < aktors; i += starters {
				id := fmt.Sprint("aktor/", i)
				if started, added := p.Try(service, "aktor_start", spec(id, javaScript)), p.Try(id, "add", `{"n": 1}`); added.Get("total") != "1" {
					b.Error(started, added)
				}
			}
		})
	}
	work.Wait()
	b.ReportMetric(time.Since(began).Seconds(), "s-to-start")
	pids := []int{p.PID()}
	for _, index := range []string{"0", "1"} {
		pid, _ := strconv.Atoi(p.Call(service, "environ_get", "").Get("containers", index, "pid"))
		pids = append(pids, pid)
	}
	each := (residentMB(b, pids...) - idle) / aktors
	b.ReportMetric(each, "MB/aktor")

	peer := exec.CommandContext(b.Context(), "node", "-e", "console.log(); setInterval(() => {}, 1e6)")
	if out, err := peer.StdoutPipe(); err == nil && peer.Start() == nil {
		_, err := out.Read(make([]byte, 1))
		harness.Check(b, err)
		b.ReportMetric(residentMB(b, peer.Process.Pid), "MB/node.js")
		b.ReportMetric(residentMB(b, peer.Process.Pid)/each, "times-smaller")
	}
}

// BenchmarkRestart times a first restart, from the fault to the next answer.
func BenchmarkRestart(b *testing.B) {
	p := harness.Spawn(b)
	kill := func(id string) time.Time {
		victim, err := os.FindProcess(stateOf(p.Client, id).PID)
		harness.Check(b, err)
		defer func() { harness.Check(b, victim.Kill()) }()
		return time.Now()
	}
	for _, c := range []struct {
		name, params string
		crash        func(id string) time.Time
	}{
		{"exception", `"script": "a.js", "code": "aktor.onRequest('add', ({n}) => {if (!n) Promise.reject(1)})"`, func(id string) time.Time {
			defer p.Fails(id, "add", "", "status.failure", "rejected")
			return time.Now()
		}},
		{"container", fmt.Sprintf(`"script": %q`, javaScript), kill},
		{"process", fmt.Sprintf(`"script": %q`, executable), kill},
	} {
		var took []float64
		for i := range 20 {
			id := fmt.Sprint(c.name, i)
			p.Call(service, "aktor_start", fmt.Sprintf(`{"id": %q, %s}`, id, c.params))
			if c.name == "container" { // one that dies young again is made to wait
				p.Stop()
				p.Start()
				p.Await()
				awaitOnline(b, p.Client, id, 0)
			}
			began := c.crash(id)
			for !p.Try(id, "add", `{"n": 1}`).OK() && time.Since(began) < harness.Patience {
				continue
			}
			took = append(took, float64(time.Since(began))/float64(time.Millisecond))
			p.Call(service, "aktor_destroy", fmt.Sprintf(`{"id": %q, "force": true}`, id))
		}
		slices.Sort(took)
		b.ReportMetric(took[len(took)/2], c.name+"-median-ms")
		b.ReportMetric(slices.Max(took), c.name+"-worst-ms")
	}
}

// BenchmarkOverrun shows what one aktor's going past the default memory limit costs
// the others in its container, of which one is asked all the while.
func BenchmarkOverrun(b *testing.B) {
	const neighbours, limitMB = 200, 512
	for name, source := range map[string]string{
		"leak":  `setInterval(() => { for (let i = 0; i < 1000; i++) kept.push({time: Date.now(), values: [i]}) }, 10)`,
		"chain": `let last; setInterval(() => { for (let i = 0; i < 5000; i++) { const before = last; last = () => before } }, 10)`,
		"burst": `setTimeout(() => { for (;;) kept.push("x".repeat(1e5)) })`,
	} {
		b.Run(name, func(b *testing.B) {
			p := harness.Spawn(b)
			p.Call(service, "environ_set", `{"container.instances": 1, "maxRestarts": 0, "handlerTimeout": "1m"}`)
			for i := range neighbours {
				p.Call(service, "aktor_start", code(fmt.Sprint("aktor/", i), `const began = Date.now();
					aktor.onRequest("began", () => began); setInterval(() => "y".repeat(1e5), 100)`))
			}
			crowded := time.Now().UnixMilli()
			p.Call(service, "aktor_start", code("guilty", `const kept = [];`+source))
			var longest time.Duration
			awaitState(b, p.Client, "guilty", "is faulty", func(s state) bool {
				asked := time.Now()
				p.Call("aktor/0", "began", "")
				longest = max(longest, time.Since(asked))
				return s.Faulty
			})
			var restarted float64
			for i := range neighbours {
				if began, _ := strconv.ParseInt(p.Call(fmt.Sprint("aktor/", i), "began", "").Get("value"), 10, 64); began > crowded {
					restarted++
				}
			}
			b.ReportMetric(restarted, "others-restarted")
			b.ReportMetric(longest.Seconds(), "s-longest-wait")
			b.ReportMetric(statusMB(b, stateOf(p.Client, "aktor/0").PID, "VmHWM")/limitMB, "peak/limit")
		})
	}
}
