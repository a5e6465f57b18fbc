package main

import (
	"fmt"
	"os"
	"testing"

	"github.com/troupe-run/troupe/environ/aktor/aktortest"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// The test binary stands in for the built one, which saves linking it again.
func TestMain(m *testing.M) {
	if os.Getenv("TROUPE_ID") != "" {
		main()
	}
	harness.Main(m)
}

func TestOnAStage(t *testing.T) {
	stage := aktortest.Start(t, meter, aktortest.Config(map[string]int{"limit": 250}))
	stage.Emit("power", reading{100})
	stage.Emit("power", reading{300})
	var alarm overload
	stage.Emitted("overload", &alarm)
	harness.Equal(t, alarm, overload{aktortest.Caller, 300})
	var used usage
	harness.Check(t, stage.Request("last_day", question{aktortest.Caller}, &used))
	harness.Equal(t, used, usage{200, 300})
}

func TestAsAProcess(t *testing.T) {
	n := harness.Start(t, "")
	n.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "meter", "script": %q, "config": {"limit": 250}}`, os.Args[0]))
	m := n.As(`{"id": "kitchen", "role": "device"}`).Connect().Listen("$events/overload")
	m.Send("kitchen/:event/power", `{"params": {"watts": 300}}`)
	_, alarm := m.Next()
	harness.Equal(t, harness.Get(alarm, "params"), `{"meter":"kitchen","watts":300}`)
	harness.Equal(t, n.Call("meter", "last_day", `{"meter": "kitchen"}`).Get("peak"), "300")
}
