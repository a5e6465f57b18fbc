// Package harness runs real nodes on loopback for tests: in the test's own
// process, or as the built binary.
package harness

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/kit/port"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

// Token is the system token of every node that the harness starts.
const Token = "test-system-token"

// Patience is how long a test waits for anything. It is only ever used up by a
// test that fails.
const Patience = 40 * time.Second

// Eventually waits until a condition holds.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	Within(tb, Patience, what, holds)
}

// Within is Eventually for what may rightly take longer than Patience.
func Within(tb testing.TB, patience time.Duration, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Receive waits for the next value of a channel.
func Receive[T any](tb testing.TB, from <-chan T) (v T) {
	tb.Helper()
	select {
	case v = <-from:
	case <-time.After(Patience):
		tb.Fatalf("gave up waiting for a %T", v)
	}
	return v
}

// Equal reports a difference, and lets the test go on.
func Equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("got  %v\nwant %v", got, want)
	}
}

// Check ends the test if there is an error.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var handedOut sync.Map

// FreeAddress returns a HOST:PORT whose port, and the next, are free. It is
// below the range from which the system gives ports to connections, so it is
// still free when a node comes back after a kill.
func FreeAddress(tb testing.TB, host string) string {
	tb.Helper()
	free := func(number int) bool {
		listener, err := port.Listen(tb.Context(), fmt.Sprint(host, ":", number))
		return err == nil && listener.Close() == nil
	}
	for range 100 {
		number := 10_000 + 2*rand.N(10_000)
		if _, taken := handedOut.LoadOrStore(number, true); !taken && free(number) && free(number+1) {
			return fmt.Sprint(host, ":", number)
		}
	}
	tb.Skipf("this machine cannot listen on %s", host)
	return ""
}

// Output collects a log. It is safe for concurrent use.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Node is a node in the test's process, and a client of it with the system token.
type Node struct {
	Client
	// Config may be changed before Restart.
	Config config.Config
	Log    *Output

	running *node.Node
}

// Start starts a node that stops when the test ends. settings, which may be
// empty, is a configuration file.
func Start(tb testing.TB, settings string, plugins ...aktor.Plugin) *Node {
	tb.Helper()
	n := &Node{Config: config.Default(), Log: new(Output)}
	n.Config.Data, n.Config.SystemToken, n.Config.ClusterSecret, n.Config.Plugins = tb.TempDir(), Token, Secret, plugins
	n.Config.HTTP, n.Config.MQTT = FreeAddress(tb, "127.0.0.1"), FreeAddress(tb, "127.0.0.1")
	Check(tb, n.Config.Load(WriteFile(tb, "troupe.yaml", settings)))
	n.Client = newClient(tb, n.Config.HTTP, n.Config.MQTT)
	tb.Cleanup(func() {
		if n.Stop(); tb.Failed() {
			tb.Logf("the node's log:\n%s", n.Log)
		}
	})
	n.Restart()
	return n
}

// WriteFile writes a file that is removed when the test ends, and returns its path.
func WriteFile(tb testing.TB, name, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	Check(tb, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Stop stops the node, if it is running.
func (n *Node) Stop() {
	n.tb.Helper()
	if running := n.running; running != nil {
		n.running = nil
		n.HTTPClient.CloseIdleConnections()
		Check(n.tb, running.Stop())
	}
}

// Restart starts the node again, on the same folder and ports.
func (n *Node) Restart() {
	n.tb.Helper()
	n.Stop()
	log, err := node.NewLogger(n.Config.Log, n.Log)
	Check(n.tb, err)
	n.running, err = node.Start(n.Config, log)
	Check(n.tb, err)
	ctx, cancel := context.WithTimeout(n.tb.Context(), Patience)
	defer cancel()
	Check(n.tb, n.running.Await(ctx))
	n.running.Announce()
}

// Tree returns the node's supervision tree, in which a test can crash an actor.
func (n *Node) Tree() *supervise.Tree { return supervise.Of(n.running.Actors()) }
