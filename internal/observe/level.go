package observe

import (
	"context"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

type levelParams struct {
	Level string `json:"level"`
	// Node is a name or an id; by default, all.
	Node string `json:"node"`
}

type nodeLevel struct {
	reach
	Level string `json:"level,omitempty"`
}

type levels struct {
	// Node is the one that answered, and Level is its own, if it was asked.
	Node  string      `json:"node"`
	Level string      `json:"level,omitempty"`
	Nodes []nodeLevel `json:"nodes"`
}

func (s *Service) getLevel(ctx context.Context, _ *cluster.Caller, _ none) (*levels, error) {
	return s.levelsOf(gather(ctx, s, s.everyone(), s.logLevel, "")), nil
}

// setLevel holds for a node until it stops.
func (s *Service) setLevel(ctx context.Context, _ *cluster.Caller, p levelParams) (*levels, error) {
	level := strings.ToLower(p.Level)
	if !slices.Contains([]string{"debug", "info", "warn", "error", "fatal"}, level) {
		return nil, cluster.Failf(cluster.StatusInvalid, "invalid log level %.32q; it must be debug, info, warn, error or fatal", p.Level)
	}
	members, err := s.members(p.Node)
	if err != nil {
		return nil, err
	}
	answers := gather(ctx, s, members, s.logLevel, level)
	return s.levelsOf(answers), missed(answers)
}

func (s *Service) levelsOf(answers []answer[string]) *levels {
	out := &levels{Node: s.node.Name()}
	for _, a := range answers {
		if out.Nodes = append(out.Nodes, nodeLevel{a.reach, a.value}); a.member.ID == s.node.ID() {
			out.Level = a.value
		}
	}
	return out
}

// levelHere returns the node's level, after setting it unless to is empty.
func (s *Service) levelHere(_ context.Context, to string) (_ string, err error) {
	switch {
	case to == "":
	case s.Level == nil:
		err = cluster.Failf(cluster.StatusFailure, "the level of its log is fixed")
	default:
		s.Log.Info("the log level changes", zap.String("to", to))
		err = s.Level.UnmarshalText([]byte(to))
	}
	return s.Log.Level().String(), err
}
