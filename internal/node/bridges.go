package node

import (
	"github.com/troupe-run/troupe/internal/bridge"
	"github.com/troupe-run/troupe/internal/config"
)

func (n *Node) registerBridges(c config.Config) error {
	bridges, err := bridge.New(n.Node, c.Bridges.Configs(), int(c.Limits.Message), n.log)
	if err != nil {
		return err
	}
	n.atStop = append(n.atStop, bridges.Close)
	go func() { // a node that fails to start is never stopped
		<-n.closing
		bridges.Close()
	}()
	return nil
}
