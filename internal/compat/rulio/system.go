package rulio

import (
	"maps"
	"runtime"
	"time"
)

const locations = "service/locations"

// apiVersion is the version of Rulio's API that these routes follow.
const apiVersion = "0.0.9"

var systemRoutes = map[string]route{
	"/version": func(c *call) ([]byte, error) {
		fields := object{"version": quote(apiVersion), "go": quote(runtime.Version()), "troupe": quote(c.dialect.Version)}
		maps.Copy(fields, c.dialect.VersionAlso)
		return reply(fields, nil)
	},
	"/health":         (*call).health,
	"/health/shallow": (*call).health,
	"/health/deep":    (*call).deepHealth,
	"/health/deeper":  (*call).deepHealth,

	"/sys/stats":           (*call).nodeStats,
	"/sys/locations":       (*call).locations,
	"/sys/cachedlocations": (*call).locations,

	"/sys/util/nowsecs": func(*call) ([]byte, error) { return reply(map[string]int64{"secs": time.Now().Unix()}, nil) },
	"/sys/util/js": func(c *call) ([]byte, error) {
		r, err := ask[object](c, locations, "eval", c.script())
		return reply(object{"result": r["value"]}, err)
	},
	"/sys/util/match": func(c *call) ([]byte, error) {
		subject := "fact"
		if c.params[subject] == nil {
			subject = "event"
		}
		r, err := ask[object](c, locations, "match", object{"pattern": c.json("pattern"), "fact": c.json(subject)})
		return reply(r["bindings"], err)
	},
}

func (*call) health() ([]byte, error) { return []byte(`{"status":"good"}`), nil }

func (c *call) deepHealth() ([]byte, error) {
	if err := c.dialect.Ready(); err != nil {
		return nil, err
	}
	return c.health()
}

func (c *call) locations() ([]byte, error) {
	r, err := ask[object](c, locations, "list", nil)
	return reply(object{"locations": r["locations"]}, err)
}
