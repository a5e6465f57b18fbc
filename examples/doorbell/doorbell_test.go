//go:build external

package doorbell_test

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestDoorbell(t *testing.T) {
	p := harness.NewProcess(t, ".")
	p.Env = []string{"PATH=/usr/bin:" + os.Getenv("PATH")} // the system's Python is the one with its packages
	p.Start()
	p.Await()
	m := p.Connect().Listen("$events/chime")
	harness.Equal(t, p.Call("doorbell", "ring", `{"door": "front"}`).Get("rings"), "1")
	_, chime := m.Next()
	harness.Equal(t, harness.Get(chime, "params", "tune"), `"westminster"`)
	p.Fails("doorbell", "ring", `{"window": 1}`, cluster.StatusFailure, "window")

	const own = `{"id": "doorbell"}`
	pid, err := strconv.Atoi(p.Call("service/environ", "aktor_get", own).Get("aktors", "0", "pid"))
	harness.Check(t, err)
	python, err := os.FindProcess(pid)
	harness.Check(t, err)
	harness.Check(t, python.Kill())
	harness.Eventually(t, "the fault is counted", func() bool { return p.Call("service/environ", "aktor_get", own).Get("aktors", "0", "restarts") == "1" })
	harness.Equal(t, p.Call("doorbell", "ring", `{"door": "front"}`).Get("rings"), "2")
	p.Call("service/environ", "aktor_stop", own)
	harness.Equal(t, strings.Contains(p.Call("service/environ", "aktor_logs", own).Body, "front has rung 2 times"), true)
}
