package node

import (
	"path/filepath"
	"time"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/internal/config"
	"github.com/troupe-run/troupe/internal/outbound"
)

func (n *Node) registerBehaviours(c config.Config) error {
	// The indexes are the operator's choice, so the list of hosts for rules is not theirs.
	client, err := outbound.New(outbound.Config{Timeout: 2 * time.Minute, MaxResponse: 256 << 20})
	if err != nil {
		return err
	}
	b := c.Behaviours
	stop, err := actors.RegisterBehaviours(n.Node, actors.BehavioursConfig{
		Log: n.log, Dir: filepath.Join(c.Data, "behaviours"), Fetch: client.Once, Aktors: n.environ.Count,
		Accept: b.Accept, Reject: b.Reject, Optional: b.Optional, Indexes: b.Indexes, Bias: b.Bid,
		BidTime: b.BidTime, Held: int(b.Held), Blacklist: int(b.Blacklist),
	})
	if err == nil {
		n.atStop = append(n.atStop, stop)
	}
	return err
}
