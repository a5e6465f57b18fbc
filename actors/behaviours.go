package actors

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/behaviour"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// BehavioursConfig sets a node's behaviour manager up. Dir, Fetch and Aktors are
// required, and any other field that is zero takes its default.
type BehavioursConfig struct {
	Log *zap.Logger
	// Dir is where the packages that the node hosts are unpacked.
	Dir string
	// Fetch gets what the Indexes have.
	Fetch engine.Fetcher
	// Aktors counts the aktors that the node hosts.
	Aktors func() int

	// Accept and Reject are patterns of the names for which the node bids or does
	// not, and Optional those of the types of event that need no consumer.
	Accept, Reject, Optional []string
	// Indexes are URLs.
	Indexes []string
	// Bias is added to each bid.
	Bias int

	// BidTime is how long an auction waits for a silent node; 500 ms.
	BidTime time.Duration
	// Held is how many events of a type may wait; 10,000.
	Held int
	// Blacklist is how many types the blacklist may have; 10,000.
	Blacklist int
}

// RegisterBehaviours adds service/behaviours to a node that has not started, and
// makes it the last resort of its events. stop is to be called before the node is closed.
func RegisterBehaviours(node *cluster.Node, c BehavioursConfig) (stop func(), _ error) {
	return behaviour.Register(node, behaviour.Config{
		Log: cmp.Or(c.Log, zap.NewNop()), Dir: c.Dir, Fetch: c.Fetch, Aktors: c.Aktors,
		Accept: c.Accept, Reject: c.Reject, Optional: c.Optional, Indexes: c.Indexes, Bias: c.Bias,
		BidTime: cmp.Or(c.BidTime, 500*time.Millisecond), Held: cmp.Or(c.Held, 10_000), Blacklist: cmp.Or(c.Blacklist, 10_000),
	})
}
