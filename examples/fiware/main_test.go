package main

import (
	"context"
	"errors"
	"log"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestTheRosesAreWatered(t *testing.T) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	harness.Check(t, err)
	settings, err := os.ReadFile("troupe.conf")
	harness.Check(t, err)
	node := harness.Spawn(t, ".", "--config", harness.WriteFile(t, "troupe.conf", strings.Replace(string(settings), "127.0.0.1:1026", listener.Addr().String(), 1)))
	alerts := node.Connect().Listen("alerts/parks/tulips")

	var output harness.Output
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, listener, &broker{node: node.URL, token: node.Token, log: log.New(&output, "", 0)}, 50*time.Millisecond)
	}()
	watered := regexp.MustCompile(`(?s)roses: moisture 24%\n.*roses: the valve is now open\n.*roses: the valve is now closed\n`)
	harness.Eventually(t, "the valve has opened and closed", func() bool { return watered.MatchString(output.String()) })
	alerts.Expect(`alerts/parks/tulips {"last":41,"silent":true}`)
	harness.Eventually(t, "the alert is logged", func() bool { return strings.Contains(node.Log.String(), "tulips has gone silent") })
	harness.Equal(t, strings.Contains(node.Log.String(), "  warn  "), false)
	stop()
	harness.Equal(t, errors.Is(harness.Receive(t, ended), context.Canceled), true)
	node.Stop()
}
