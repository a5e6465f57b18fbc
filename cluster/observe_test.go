package cluster_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

var system = cluster.Caller{ID: "system", Role: cluster.System}

func (r *rig) ask(address, name, params, correlator string) {
	header, err := cluster.Stamp(system.ID, "", correlator)
	r.check(err)
	r.Call(r.t.Context(), &cluster.Request{Header: header, Caller: system, Address: address, Name: name, Params: []byte(params)})
}

func TestOnlyRequestsThatMatterAreTraced(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Minute)
	var got []string
	r.ask("counter/before", "add", `{"n":1}`, "")
	r.TraceTo(func(_ cluster.Header, s cluster.Span) { got = append(got, s.Address) })
	r.ask("counter/read", "add", `{"n":0}`, "")
	r.ask("counter/written", "add", `{"n":1}`, "")
	r.ask("counter/caused", "add", `{"n":0}`, "given")
	r.ask("nobody", "add", `{}`, "")
	r.TraceTo(nil)
	r.ask("counter/after", "add", `{"n":1}`, "")
	if want := []string{"counter/written", "counter/caused", "nobody"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCrashesOutlastTheirActor(t *testing.T) {
	r := newRig(t, cluster.Limits{}, time.Millisecond)
	r.ask("counter/a", "crash", `{}`, "")
	r.ask("counter/a", "crash", `{}`, "")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for ; ; time.Sleep(10 * time.Millisecond) {
		var a cluster.Standing
		kinds := r.Survey(&system, func(s cluster.Standing) { a = s })
		got := fmt.Sprintln(a.Address, a.State, a.Restarts, a.LastError, kinds["counter/"].Restarts)
		if got == "counter/a asleep 2 on purpose 2\n" {
			return
		} else if ctx.Err() != nil {
			t.Fatal(got)
		}
	}
}

// BenchmarkTraceOff is what each place that could report a span costs.
func BenchmarkTraceOff(b *testing.B) {
	node, header := new(cluster.Node), cluster.Header{Correlator: "c"}
	b.ReportAllocs()
	for b.Loop() {
		node.Trace(header, cluster.Span{Kind: "rule", Address: "location/home", Name: "chime"})
	}
}
