package node

import (
	"context"
	"maps"
	"net"
	"path/filepath"
	"slices"

	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/node/config"
)

// environConfig takes the tcp:// URL of the broker.
func (n *Node) environConfig(c config.Config, broker string) environ.Config {
	e := c.Environ
	config := environ.Config{
		Log: n.log, Tokens: n.tokens, Broker: broker, Plugins: c.Plugins, Settings: e.Defaults,
		Folders: e.Folders, Interpreters: e.Interpreters, Inherit: e.Inherit,
		LogDir: filepath.Join(c.Data, "logs"), LogFiles: int(e.LogFiles), LogSize: int(e.LogSize),
		Aktors: int(e.Aktors), Storage: int(e.Storage), Message: int(c.Limits.Message), Timeout: c.Limits.Timeout, KeepFaulty: e.KeepFaulty,
		Platform: []environ.Service{
			{Name: "store", Probe: n.probeStore},
			{Name: "mqtt", Probe: func(ctx context.Context) error { return n.probeBroker(ctx, broker) }},
		},
	}
	for _, name := range slices.Sorted(maps.Keys(e.Platform)) {
		config.Platform = append(config.Platform, environ.Service{Name: name, Probe: func(ctx context.Context) error { return probePort(ctx, e.Platform[name]) }})
	}
	for _, params := range e.Core {
		config.Core = append(config.Core, params)
	}
	return config
}

// probeStore makes the one write that a node needs before anything else.
func (n *Node) probeStore(ctx context.Context) error {
	if err := n.Node.Ready(); err != nil {
		return err
	}
	return n.tokens.Enrol(ctx)
}

func (n *Node) probeBroker(ctx context.Context, url string) error {
	client, err := aktor.Connect(ctx, aktor.Config{URL: url, ID: "system", Token: n.Contact.Token})
	if err == nil {
		client.Close()
	}
	return err
}

func probePort(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}
