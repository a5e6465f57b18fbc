package config

import (
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/internal/gateway/bridge"
)

// Bridges are the connections to other brokers, documented in docs/bridges.md.
type Bridges []Bridge

// Bridge is one of them, with its size as a file may write it.
type Bridge struct {
	bridge.Config `yaml:",inline"`
	Backlog       Size `yaml:"backlog_bytes"`
}

// Configs returns the bridges as their package takes them.
func (b Bridges) Configs() []bridge.Config {
	configs := make([]bridge.Config, len(b))
	for i, each := range b {
		configs[i] = each.Config
		configs[i].BacklogBytes = int(each.Backlog)
	}
	return configs
}

func (b Bridges) check() error {
	configs := b.Configs()
	for i, c := range configs {
		if err := c.Check(); err != nil {
			return fmt.Errorf("bridges[%d] %q: %w", i, c.Name, err)
		}
		if slices.ContainsFunc(configs[:i], func(earlier bridge.Config) bool { return earlier.Name == c.Name }) {
			return fmt.Errorf("bridges[%d]: there is already a bridge called %q", i, c.Name)
		}
	}
	return nil
}
