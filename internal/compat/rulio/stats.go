package rulio

import (
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// usage is how a location, or these routes as a whole, have been used.
type usage struct {
	Calls   map[string]int `json:"calls"`
	Errors  int            `json:"errors"`
	Busy    int64          `json:"busy_ns"`
	Updated string         `json:"updated"`
}

// stats returns u under Rulio's names, some of which count nothing there either.
func (u *usage) stats() map[string]int64 {
	stats := map[string]int64{"ErrorCount": int64(u.Errors), "TotalTime": u.Busy, "TotalCalls": 0}
	for _, n := range u.Calls {
		stats["TotalCalls"] += int64(n)
	}
	for name, operation := range map[string]string{
		"NewLocations": "create", "ListLocations": "list", "ProcessEvents": "ingest",
		"AddRules": "rule_add", "RemRules": "rule_remove", "GetRules": "rule_get", "ListRules": "rule_list",
		"AddFacts": "fact_add", "RemFacts": "fact_remove", "GetFacts": "fact_get", "SearchFacts": "fact_search",
		"UpdateRules": "", "SearchRules": "", "GetEventHistorys": "", "ActionExecs": "",
	} {
		stats[name] = int64(u.Calls[operation])
	}
	return stats
}

type counters struct {
	mu sync.Mutex
	usage
}

func (c *counters) count(operation string, took time.Duration, failed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Calls == nil {
		c.Calls = make(map[string]int)
	}
	c.Calls[operation]++
	if c.Busy += int64(took); failed {
		c.Errors++
	}
}

func (c *call) nodeStats() ([]byte, error) {
	counted := &c.dialect.usage
	counted.mu.Lock()
	defer counted.mu.Unlock()
	return reply(counted.stats(), c.Caller().Needs("read the node's statistics", cluster.Operator))
}

type description struct {
	Stats engine.Stats `json:"stats"`
	Usage usage        `json:"usage"`
}

func (c *call) describe() (description, error) { return askLocation[description](c, "describe", nil) }

func (c *call) locationStats() ([]byte, error) {
	d, err := c.describe()
	stats := d.Usage.stats()
	for name, n := range map[string]int{
		"ProcessEvents": d.Stats.Events, "SearchRules": d.Stats.Events, "ActionExecs": d.Stats.Actions,
		"RuleCandidates": d.Stats.RuleCandidates, "RuleMatches": d.Stats.RuleMatches,
		"FactCandidates": d.Stats.FactCandidates, "FactMatches": d.Stats.FactMatches,
	} {
		stats[name] = int64(n)
	}
	return reply(stats, err)
}
