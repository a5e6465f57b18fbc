package aktors_test

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestAktors(t *testing.T) {
	p := harness.Spawn(t, ".")
	harness.Equal(t, p.Call("counter", "add", `{"n": 2}`).Get("total"), "2")
	p.Fails("counter", "add", `{"n": "two"}`, cluster.StatusInvalid, "n must be a number")
	harness.Equal(t, p.Call("counter", "hourly", "").Get("hours", "0", "sum"), "2")

	p.Call("service/environ", "aktor_start", `{"id": "night-light", "script": "night-light.js", "replace": true, "config": {"lamp": "lamp", "seconds": 0.05}}`)
	m := p.Connect().Listen("lamp")
	m.Send("hall/motion", `{"occupancy": true}`)
	m.Expect(`lamp {"state":"ON"}`, `lamp {"state":"OFF"}`)
	harness.Eventually(t, "it has counted", func() bool {
		return strings.Contains(p.Call("service/environ", "aktor_logs", `{"id": "night-light"}`).Body, "the counter is at 3")
	})

	// The same folder undoes neither a stop nor a replacement.
	p.Call("service/environ", "aktor_stop", `{"id": "counter"}`)
	p.Kill()
	p.Start()
	p.Await()
	aktors := p.Call("service/environ", "aktor_get", "")
	harness.Equal(t, aktors.Get("aktors", "0", "state")+aktors.Get("aktors", "1", "config", "lamp"), `"stopped""lamp"`)
}
