// Cluster starts three nodes on this machine, and stops them all on Ctrl-C:
//
//	go run ./examples/cluster [PROJECT_DIR]
//
// Each node is a process of its own, so any can be killed to see the others
// carry on.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/troupe-run/troupe/cmd"
	"github.com/troupe-run/troupe/environ"
)

func main() {
	// This program is also the troupe command, so nothing need be installed.
	if environ.ServeChild(); len(os.Args) > 1 && os.Args[1] == "run" {
		cmd.Main()
	}
	var plan plan
	flag.StringVar(&plan.data, "data", "troupe-data/cluster", "the `DIR` for the nodes' data folders")
	flag.IntVar(&plan.http, "http", 9091, "the first of three `PORT`s for HTTP")
	flag.IntVar(&plan.mqtt, "mqtt", 1884, "the first of three `PORT`s for MQTT")
	flag.IntVar(&plan.cluster, "cluster", 7400, "the first of six `PORT`s for traffic between the nodes")
	flag.Parse()
	plan.project = flag.Args()

	log.SetFlags(0)
	log.SetOutput(os.Stdout)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, plan)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, p plan) error {
	secret, err := p.secret()
	if err != nil {
		return err
	}
	ctx, stopAll := context.WithCancel(ctx)
	var nodes []*node
	defer func() {
		stopAll()
		for _, n := range nodes {
			<-n.exited
		}
	}()
	// All start before any is waited for: after a restart, none is ready alone.
	for i := range size {
		n, err := start(ctx, name(i), p.args(i), secret)
		if err != nil {
			return err
		}
		nodes = append(nodes, n)
	}
	if err := awaitReady(ctx, p, nodes); err != nil || ctx.Err() != nil {
		return err
	}
	log.Printf("\nThree nodes are ready. Ctrl-C stops them all. In another terminal, try:\n\n"+
		"  go run ./cmd/troupe cluster status --data %q\n  kill -9 %d    # %s; the others take over\n\n", p.folder(1), nodes[0].pid, name(0))
	for _, n := range nodes {
		<-n.exited
	}
	if ctx.Err() == nil {
		return errors.New("every node has stopped")
	}
	return nil
}
