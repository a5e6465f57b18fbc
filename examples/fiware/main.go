// Command fiware stands in for a context broker with two flower beds. It posts
// Perseo's rules to a node, notifies it of each reading, and takes the updates
// with which the rules open and close a valve. In two terminals:
//
//	go run ./cmd/troupe run examples/fiware --config examples/fiware/troupe.conf
//	go run ./examples/fiware
package main

import (
	"cmp"
	"context"
	_ "embed"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"strings"
	"time"
)

//go:embed rules.jsonl
var rules string

func main() {
	url := flag.String("url", "http://127.0.0.1:9090", "the node's URL")
	address := flag.String("listen", "127.0.0.1:1026", "where updates are taken")
	flag.Parse()
	stored, _ := os.ReadFile("troupe-data/system.token") // without any token, the node says what it needs
	token := cmp.Or(os.Getenv("TROUPE_SYSTEM_TOKEN"), strings.TrimSpace(string(stored)))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", *address)
	if err == nil {
		err = run(ctx, listener, &broker{node: *url, token: token, log: log.New(os.Stdout, "", log.Ltime)}, time.Second)
	}
	interrupted := ctx.Err() != nil
	if stop(); !interrupted {
		log.Fatal(err)
	}
}

// run takes a reading at each tick, until ctx ends or the node fails.
func run(ctx context.Context, listener net.Listener, b *broker, tick time.Duration) error {
	b.beds = map[string]*bed{"roses": {40, "closed"}, "tulips": {45, "closed"}}
	defer b.serve(listener)()
	for rule := range strings.Lines(rules) {
		if err := b.post(ctx, "/rules", rule, ""); err != nil && !strings.Contains(err.Error(), " exists") {
			return fmt.Errorf("adding a rule: %w", err)
		}
	}
	// The sensor among the tulips reports once, and never again.
	err := b.measure(ctx, "tulips")
	for ticks := time.Tick(tick); err == nil; <-ticks {
		err = b.measure(ctx, "roses")
	}
	return err
}
