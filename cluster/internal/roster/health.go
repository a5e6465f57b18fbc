package roster

import (
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// A disk lags if a sync takes at least lagFrom, and lagFactor times as long as on a majority
// of voters. It keeps up if a sync takes less than half of either. In between, nothing changes.
const (
	lagFrom   = 100 * time.Millisecond
	lagFactor = 4

	checkEvery = 500 * time.Millisecond
	// slowAfter is how much longer a disk must have lagged than kept up, for its node to be slow.
	slowAfter = 3 * time.Second
	// forgiveAfter is how long a node must have been well for its earlier spells not to count.
	forgiveAfter = 10 * time.Minute
	// neededFor is how long a slow node may lead after the others have failed to.
	neededFor = time.Minute
)

// wellAfter is how long the disk of a slow node must keep up, by the number of its spells.
var wellAfter = retry.Policy{First: 10 * time.Second, Max: 5 * time.Minute}

// check is what a node finds out about its disk, once in each checkEvery.
type check struct {
	own time.Duration // how long a sync takes
	// majority is the time within which enough other voters sync to commit without this
	// node. It is zero if too few have answered, or none was asked.
	majority time.Duration
	// leaderless says that the node has abstained for long, and no other has taken the lead.
	leaderless bool
}

func (c check) lags() bool {
	return c.own >= lagFrom && c.majority > 0 && c.own >= lagFactor*c.majority
}

func (c check) keepsUp() bool { return c.own < lagFrom/2 || c.own < lagFactor/2*c.majority }

// majorityTime returns check.majority, from the answers of the other voters.
func majorityTime(others []time.Duration, voters int) time.Duration {
	if len(others) <= voters/2 {
		return 0
	}
	return max(slices.Sorted(slices.Values(others))[voters/2], 1)
}

// health is a node's verdict on its own disk. Its times count checks and not the clock,
// so a pause of the process is one bad check however long it lasts.
type health struct {
	// slow keeps work away from the node.
	slow bool
	// abstains keeps the lead away from it. That needs a faster majority at this very
	// check, so the quickest node of a cluster never abstains.
	abstains bool

	lagged time.Duration // while well: how much longer it has lagged than kept up
	good   time.Duration // while well, since when; while slow, how long it has kept up without a break
	spells int           // of being slow, since it was last forgiven
	needed time.Duration // for how much longer it does not abstain
}

// after returns the verdict that follows from one more check. It is a pure function.
func (h health) after(c check) health {
	h.good += checkEvery
	switch {
	case h.slow && !c.keepsUp():
		h.good = 0
	case h.slow:
		if h.good >= wellAfter.Ceiling(h.spells) {
			h = health{spells: h.spells}
		}
	case c.lags():
		if h.lagged += checkEvery; h.lagged >= slowAfter {
			h = health{slow: true, spells: h.spells + 1}
		}
	default:
		if c.keepsUp() || c.majority == 0 {
			h.lagged = max(h.lagged-checkEvery, 0)
		}
		if h.good >= forgiveAfter {
			h.spells = 0
		}
	}
	if h.needed = max(h.needed-checkEvery, 0); c.leaderless {
		h.needed = neededFor
	}
	h.abstains = h.slow && c.majority > 0 && !c.keepsUp() && h.needed == 0
	return h
}
