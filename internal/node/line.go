package node

import (
	"errors"
	"time"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/internal/config"
)

// registerLine adds the assembly line: items and robots.
func (n *Node) registerLine(c config.Config, rules actors.Config) error {
	l := c.Limits
	if l.RobotLease != 0 && l.RobotLease < 500*time.Millisecond {
		return errors.New("limits.robot_lease must be at least 500ms")
	}
	return actors.RegisterLine(n.Node, actors.LineConfig{
		Config: rules, Closing: n.closing,
		Items: int(l.Items), ItemBytes: int(l.ItemBytes), Robots: int(l.Robots), Lease: l.RobotLease,
	})
}
