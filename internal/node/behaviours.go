package node

import "github.com/troupe-run/troupe/internal/config"

func (n *Node) registerBehaviours(config.Config) error { return nil }
