package config

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// Limits is documented in docs/limits.md.
type Limits struct {
	Message     Size          `yaml:"message"`
	Depth       uint          `yaml:"depth"`
	Connections uint          `yaml:"connections"`
	Mailbox     uint          `yaml:"mailbox"`
	Active      uint          `yaml:"active"`
	Timeout     time.Duration `yaml:"timeout"`
	Remember    time.Duration `yaml:"remember"`
	DiskReserve Size          `yaml:"disk_reserve"`

	Rules           uint          `yaml:"rules"`
	Facts           uint          `yaml:"facts"`
	LocationBytes   Size          `yaml:"location_bytes"`
	RuleState       Size          `yaml:"rule_state"`
	LocationState   Size          `yaml:"location_state"`
	TermLength      Size          `yaml:"term_length"`
	Idle            time.Duration `yaml:"idle"`
	EventsPerSecond float64       `yaml:"events_per_second"`

	Bindings     uint          `yaml:"bindings"`
	Steps        uint          `yaml:"steps"`
	EventOutput  Size          `yaml:"event_output"`
	EventTime    time.Duration `yaml:"event_time"`
	ScriptTime   time.Duration `yaml:"script_time"`
	ScriptMemory Size          `yaml:"script_memory"`
	LoopRounds   uint          `yaml:"loop_rounds"`

	Outbox         uint          `yaml:"outbox"`
	GiveUp         time.Duration `yaml:"give_up"`
	DeadLetters    uint          `yaml:"dead_letters"`
	Repeats        uint          `yaml:"repeats"`
	Executions     time.Duration `yaml:"executions"`
	FilterEntities uint          `yaml:"filter_entities"`

	ClientQueue     Size          `yaml:"client_queue"`
	SessionMessages uint          `yaml:"session_messages"`
	SessionBytes    Size          `yaml:"session_bytes"`
	SessionExpiry   time.Duration `yaml:"session_expiry"`

	Items      uint          `yaml:"items"`
	ItemBytes  Size          `yaml:"item_bytes"`
	Robots     uint          `yaml:"robots"`
	RobotLease time.Duration `yaml:"robot_lease"`
}

func (l *Limits) check() error {
	switch {
	case l.Message <= 0 || l.Message > document.MaxObject:
		return errors.New("limits.message must be from 1 byte to 32MiB")
	case l.RobotLease != 0 && l.RobotLease < 500*time.Millisecond:
		return errors.New("limits.robot_lease must be at least 500ms")
	case min(l.Timeout, l.Remember, l.Idle, l.EventTime, l.ScriptTime, l.GiveUp, l.SessionExpiry, l.Executions) < 0, l.EventsPerSecond < 0:
		return errors.New("no setting under limits can be negative")
	}
	return nil
}

// Size is a number of bytes, which may be written as 512KiB or 2 MB.
type Size int

// UnmarshalYAML implements yaml.Unmarshaler.
func (s *Size) UnmarshalYAML(node *yaml.Node) error {
	n, err := humanize.ParseBytes(node.Value)
	if err != nil || n > math.MaxInt {
		return fmt.Errorf("line %d: %q is no size; write one such as 512KiB", node.Line, node.Value)
	}
	*s = Size(n)
	return nil
}
