package rulio

import (
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

var yes = jsontext.Value("true")

var locationRoutes = map[string]route{
	"/loc/events/ingest": func(c *call) ([]byte, error) { return c.event("ingest", object{"event": c.json("event"), "work": yes}) },
	"/loc/events/retry":  func(c *call) ([]byte, error) { return c.event("retry", object{"work": c.json("work")}) },

	"/loc/facts/add": func(c *call) ([]byte, error) { return c.addFact(nil) },
	"/loc/facts/replace": func(c *call) ([]byte, error) {
		if c.params["pattern"] == nil {
			return nil, missing("pattern")
		}
		return c.addFact(c.json("pattern"))
	},
	"/loc/facts/get": func(c *call) ([]byte, error) {
		r, err := askLocation[object](c, "fact_get", object{"id": c.id(), "raw": yes})
		return reply(object{"fact": r["fact"], "id": c.id()}, err)
	},
	"/loc/facts/rem":    func(c *call) ([]byte, error) { return c.remove("fact_remove") },
	"/loc/facts/search": func(c *call) ([]byte, error) { return c.search(c.params["take"] != nil) },
	"/loc/facts/take":   func(c *call) ([]byte, error) { return c.search(true) },
	"/loc/facts/query":  (*call).query,

	"/loc/rules/add": func(c *call) ([]byte, error) {
		r, err := askLocation[object](c, "rule_add", object{"id": c.id(), "rule": c.json("rule"), "raw": yes})
		return reply(object{"id": r["id"]}, err)
	},
	"/loc/rules/rem": func(c *call) ([]byte, error) { return c.remove("rule_remove") },
	"/loc/rules/list": func(c *call) ([]byte, error) {
		r, err := askLocation[object](c, "rule_list", object{"inherited": c.flag("inherited")})
		return reply(object{"ids": r["ids"]}, err)
	},
	"/loc/rules/enable":  func(c *call) ([]byte, error) { return c.toggle("rule_enable", "enabled") },
	"/loc/rules/disable": func(c *call) ([]byte, error) { return c.toggle("rule_disable", "disabled") },
	"/loc/rules/enabled": func(c *call) ([]byte, error) {
		r, err := askLocation[object](c, "rule_enabled", object{"id": c.id(), "raw": yes})
		return reply(object{"ruleId": c.id(), "enabled": r["enabled"]}, err)
	},

	"/loc/parents": (*call).parents,
	"/loc/util/js": func(c *call) ([]byte, error) {
		r, err := askLocation[object](c, "eval", c.script())
		return reply(object{"result": r["value"]}, err)
	},

	"/loc/admin/create": func(c *call) ([]byte, error) { return c.order("create") },
	"/loc/admin/clear":  func(c *call) ([]byte, error) { return c.order("clear") },
	"/loc/admin/delete": func(c *call) ([]byte, error) { return c.order("delete") },
	"/loc/admin/stats":  (*call).locationStats,
	"/loc/stats":        (*call).locationStats,
	"/loc/admin/size": func(c *call) ([]byte, error) {
		d, err := c.describe()
		return reply(map[string]int{"size": d.Stats.Facts + d.Stats.Rules}, err)
	},
	"/loc/admin/updatedmem": func(c *call) ([]byte, error) {
		d, err := c.describe()
		return reply(map[string]string{"lastUpdated": d.Usage.Updated, "source": "memory"}, err)
	},
}

func (c *call) addFact(replacing jsontext.Value) ([]byte, error) {
	r, err := askLocation[object](c, "fact_add", object{"id": c.id(), "fact": c.json("fact"), "replacing": replacing, "raw": yes})
	return reply(object{"id": r["id"]}, err)
}

func (c *call) remove(operation string) ([]byte, error) {
	_, err := askLocation[object](c, operation, object{"id": c.id(), "raw": yes})
	return reply(object{"removed": c.id(), "given": c.id()}, err)
}

func (c *call) search(take bool) ([]byte, error) {
	operation, began := "fact_search", time.Now()
	if take {
		operation = "fact_take"
	}
	r, err := askLocation[struct {
		Found      []object `json:"found"`
		Candidates int      `json:"candidates"`
	}](c, operation, object{"pattern": c.json("pattern"), "inherited": c.flag("inherited"), "raw": yes})
	for i, f := range r.Found {
		r.Found[i] = object{"Id": f["id"], "Js": quote(string(f["fact"])), "Bindingss": f["bindings"]}
	}
	return reply(struct {
		Found            []object
		Checked, Expired int
		Elapsed          int64
	}{r.Found, r.Candidates, 0, time.Since(began).Nanoseconds()}, err)
}

func (c *call) query() ([]byte, error) {
	began := time.Now()
	r, err := askLocation[object](c, "fact_query", object{"query": c.json("query")})
	return reply(struct {
		Bss              jsontext.Value
		Checked, Elapsed int64
	}{Bss: r["bindings"], Elapsed: time.Since(began).Nanoseconds()}, err)
}

func (c *call) toggle(operation, key string) ([]byte, error) {
	_, err := askLocation[object](c, operation, object{"id": c.id(), "raw": yes})
	return reply(object{key: c.id()}, err)
}

func (c *call) parents() ([]byte, error) {
	if c.params["set"] == nil {
		return c.currentParents()
	}
	var names []string
	if err := cluster.Decode("set", c.json("set"), &names, false); err != nil {
		return nil, err
	}
	for i, name := range names {
		names[i] = escapeName(name)
	}
	parents, _ := json.Marshal(names) // they were JSON a moment ago
	_, err := askLocation[object](c, "inherit", object{"parents": parents})
	return reply(object{"result": c.json("set")}, err)
}

// currentParents reads the fact behind them, since Rulio answers null if they
// were never set and [] if they were set to none.
func (c *call) currentParents() ([]byte, error) {
	r, err := askLocation[struct {
		Fact object `json:"fact"`
	}](c, "fact_get", object{"id": quote("!parents"), "raw": yes})
	if cluster.StatusOf(err) == cluster.StatusNotFound {
		err = nil
	}
	return reply(object{"result": r.Fact["!parents"]}, err)
}

func (c *call) script() object {
	return object{"code": c.params["code"], "libraries": c.json("libraries"), "encoding": c.params["encoding"]}
}

func (c *call) order(operation string) ([]byte, error) {
	_, err := askLocation[object](c, operation, nil)
	return reply(object{"status": quote("okay")}, err)
}
