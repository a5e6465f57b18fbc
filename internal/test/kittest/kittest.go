// Package kittest is what the tests of the kit share: a real store, and a seed for
// property tests.
package kittest

import (
	"context"
	"flag"
	"os"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// Main runs the tests of a package with seeded property tests. -rapid.seed and
// -rapid.checks override what it sets.
func Main(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "100", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// Node starts a lone node that stops when the test ends. It has only the kinds that are registered here.
func Node(tb testing.TB, register ...func(*cluster.Node) error) *cluster.Node {
	tb.Helper()
	node, err := cluster.Open(cluster.Config{Dir: tb.TempDir()})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := node.Close(context.Background()); err != nil {
			tb.Error(err)
		}
	})
	for _, step := range append(register, (*cluster.Node).Start) {
		if err := step(node); err != nil {
			tb.Fatal(err)
		}
	}
	Until(tb, "the node is ready", func() bool { return node.Ready() == nil })
	return node
}

// Until waits until a condition holds.
func Until(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}
