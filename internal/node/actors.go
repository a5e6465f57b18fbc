package node

import (
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/internal/config"
	"github.com/troupe-run/troupe/internal/httpapi"
	"github.com/troupe-run/troupe/internal/outbound"
	"github.com/troupe-run/troupe/internal/perseo"
	"github.com/troupe-run/troupe/internal/rulio"
	"github.com/troupe-run/troupe/internal/sender"
)

func actorsConfig(c config.Config, log *zap.Logger) (actors.Config, error) {
	client, err := outbound.New(c.Outbound)
	if err != nil {
		return actors.Config{}, err
	}
	l := c.Limits
	out, err := sender.New(c.Config, c.Outbound, int(l.FilterEntities))
	if err != nil {
		return actors.Config{}, err
	}
	return actors.Config{
		Log: log, Engine: engineOptions(c, client), Send: out.Send,
		IdleFor: l.Idle, EventsPerSecond: l.EventsPerSecond, LoopRounds: int(l.LoopRounds), Repeats: int(l.Repeats),
		Pending: int(l.Outbox), GiveUpAfter: l.GiveUp, DeadLetters: int(l.DeadLetters), Executions: l.Executions,
	}, nil
}

// dialects are the routes of the systems that Troupe replaces.
func (n *Node) dialects(config.Config) []httpapi.Dialect {
	return []httpapi.Dialect{
		&perseo.Dialect{Log: n.log},
		&rulio.Dialect{Version: Version(), Ready: n.Ready, VersionAlso: perseo.Version()},
	}
}
