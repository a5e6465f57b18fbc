package config

import (
	"time"

	"github.com/troupe-run/troupe/internal/sender"
)

// Senders are the servers that actions go out through.
type Senders struct {
	sender.Config `yaml:",inline"`
}

// ActionLimits bound what actions do.
type ActionLimits struct {
	Repeats        uint          `yaml:"repeats"`
	Executions     time.Duration `yaml:"executions"`
	FilterEntities uint          `yaml:"filter_entities"`
}

func (s *Senders) check() error { return s.Check() }
