package node

import (
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/config"
	"github.com/troupe-run/troupe/internal/outbound"
)

// OfflineEngine has all the settings that a node's engine has, and no way out.
func OfflineEngine(c config.Config) engine.Options {
	l := c.Limits
	return engine.Options{
		Services: c.Services, Libraries: c.Libraries,
		Limits: engine.Limits{
			Rules: int(l.Rules), Facts: int(l.Facts), Bytes: int(l.LocationBytes), Depth: int(l.Depth), TermLength: int(l.TermLength),
			Bindings: int(l.Bindings), Steps: int(l.Steps), Output: int(l.EventOutput),
			EventTime: l.EventTime, ScriptTime: l.ScriptTime, ScriptMemory: int(l.ScriptMemory),
			RuleState: int(l.RuleState), LocationState: int(l.LocationState),
		},
	}
}

func engineOptions(c config.Config, client *outbound.Client) engine.Options {
	options := OfflineEngine(c)
	options.Fetch = client.Fetch
	if c.AllowExec {
		options.Exec = outbound.Exec
	}
	return options
}
