package main

import (
	"os"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// The test binary stands in for the built one, which saves linking it again.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "run" {
		main()
	}
	harness.Main(m)
}

func TestTheBinaryRunsItsPlugin(t *testing.T) {
	p := harness.NewProcess(t, ".")
	p.Binary = os.Args[0]
	p.Start()
	p.Await()
	m := p.Connect().Listen("study/heater")
	m.Send("study/sensor", `{"temperature": 17}`)
	m.Expect("study/heater ON")
}
