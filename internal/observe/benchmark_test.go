package observe_test

import (
	"fmt"
	"io"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// BenchmarkTracing has an event fire one rule. It goes without a gateway, whose
// cost would hide that of its two spans.
func BenchmarkTracing(b *testing.B) {
	for _, on := range []bool{false, true} {
		b.Run(fmt.Sprint("on=", on), func(b *testing.B) {
			c := config.Default()
			c.Data, c.HTTP, c.MQTT, c.Traces.Enabled = b.TempDir(), "127.0.0.1:0", "127.0.0.1:0", &on
			log, err := node.NewLogger(c.Log, io.Discard)
			harness.Check(b, err)
			n, err := node.Start(c, log)
			harness.Check(b, err)
			defer func() { harness.Check(b, n.Stop()) }()
			harness.Check(b, n.Await(b.Context()))
			ask := func(name string, params []byte) {
				header, _ := cluster.Stamp("system", "", "") // only a given id can be wrong
				r := &cluster.Request{Header: header, Caller: cluster.Caller{Role: cluster.System}, Address: "location/home", Name: name, Params: params}
				if err := n.Call(b.Context(), r).Err(); err != nil {
					b.Fatal(err)
				}
			}
			ask("rule_add", []byte(`{"rule":{"when":{"pattern":{"temp":"?t"}},"actions":["t + 1"]}}`))
			event := []byte(`{"event":{"temp":25}}`)
			b.ReportAllocs()
			for b.Loop() {
				ask("ingest", event)
			}
		})
	}
}
