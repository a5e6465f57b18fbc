// Package cmd is the troupe command.
package cmd

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	_ "time/tzdata" // schedules name time zones, which small images lack

	"github.com/troupe-run/troupe/cmd/internal/cli"
	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/environ/aktor"
)

// Main runs the command line of the process, and exits. Plugins are aktors that
// its nodes can start, each as "go:" and its name.
//
// A node also starts the program as its own helpers, so main should do nothing
// before it calls Main.
func Main(plugins ...aktor.Plugin) {
	environ.ServeChild()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal is not waited out
	code := cli.Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr, plugins...)
	stop()
	os.Exit(code)
}
