package node

import (
	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/internal/config"
)

// registerLine adds the assembly line: items and robots.
func (n *Node) registerLine(config.Config, actors.Config) error { return nil }
