package node

import "github.com/troupe-run/troupe/internal/config"

func (n *Node) registerBridges(config.Config) error { return nil }
