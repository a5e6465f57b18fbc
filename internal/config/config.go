// Package config is the settings of a node, as its YAML file has them. A
// setting that is zero takes the default of the package that it goes to.
package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/access"
	"github.com/troupe-run/troupe/internal/document"
	"github.com/troupe-run/troupe/internal/outbound"
)

// Config is documented in docs/configuration.md.
type Config struct {
	Data      string            `yaml:"data"`
	HTTP      string            `yaml:"http"`
	MQTT      string            `yaml:"mqtt"`
	Name      string            `yaml:"name"`
	Labels    map[string]string `yaml:"labels"`
	Cluster   string            `yaml:"cluster"`
	Advertise string            `yaml:"advertise"`
	Join      []string          `yaml:"join"`
	Anonymous cluster.Role      `yaml:"anonymous"`
	Hosts     []string          `yaml:"hosts"`
	TLS       TLS               `yaml:"tls"`
	Log       Log               `yaml:"log"`

	AllowExec  bool                `yaml:"allow_exec"`
	Services   map[string][]string `yaml:"services"`
	Libraries  map[string]string   `yaml:"libraries"`
	Outbound   outbound.Config     `yaml:"outbound"`
	Limits     Limits              `yaml:"limits"`
	Behaviours Behaviours          `yaml:"behaviours"`
	Bridges    Bridges             `yaml:"bridges"`
	Traces     Traces              `yaml:"traces"`
	Environ    Environ             `yaml:"environ"`
	Senders    `yaml:",inline"`

	// The secrets come from the environment alone.
	SystemToken   string `yaml:"-"`
	ClusterSecret string `yaml:"-"`
	// Plugins come from the program.
	Plugins []aktor.Plugin `yaml:"-"`
}

// TLS names the PEM files that turn TLS on, for HTTP and MQTT alike.
type TLS struct {
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
}

// Log says what is logged and how.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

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

	Outbox      uint          `yaml:"outbox"`
	GiveUp      time.Duration `yaml:"give_up"`
	DeadLetters uint          `yaml:"dead_letters"`

	ClientQueue     Size          `yaml:"client_queue"`
	SessionMessages uint          `yaml:"session_messages"`
	SessionBytes    Size          `yaml:"session_bytes"`
	SessionExpiry   time.Duration `yaml:"session_expiry"`

	StreamLimits `yaml:",inline"`
	ActionLimits `yaml:",inline"`
	LineLimits   `yaml:",inline"`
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

// Default returns the settings of a node that was given none.
func Default() Config {
	return Config{
		Data: "troupe-data", HTTP: "127.0.0.1:9090", MQTT: "127.0.0.1:1883",
		Log: Log{Level: "info", Format: "text"}, Limits: Limits{Message: 4 << 20},
	}
}

var unknownField = regexp.MustCompile(`^(.*)field (\S+) not found in type (\S+)`)

// settingsOf returns the keys of the struct within t that has a name.
func settingsOf(t reflect.Type, name string) (keys []string) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		return settingsOf(t.Elem(), name)
	case reflect.Struct:
		for field := range t.Fields() {
			key, tagged := field.Tag.Lookup("yaml")
			if key, _, _ = strings.Cut(key, ","); t.String() == name && key != "" && key != "-" {
				keys = append(keys, key)
			} else if tagged {
				keys = append(keys, settingsOf(field.Type, name)...)
			}
		}
	}
	return keys
}

// Load overwrites the settings that a file has.
func (c *Config) Load(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	if data, err = document.Text(data); err == nil {
		decoder := yaml.NewDecoder(bytes.NewReader(data))
		decoder.KnownFields(true)
		err = decoder.Decode(c)
	}
	if typed, ok := errors.AsType[*yaml.TypeError](err); ok {
		err = errors.New(typed.Errors[0])
		if m := unknownField.FindStringSubmatch(typed.Errors[0]); m != nil {
			err = fmt.Errorf("%sthere is no setting %s here%s", m[1], m[2], document.Suggestion(m[2], settingsOf(reflect.TypeFor[Config](), m[3])))
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Check says what is wrong with the settings.
func (c *Config) Check() error {
	l := c.Limits
	switch {
	case c.Anonymous != "" && access.CheckRole(c.Anonymous) != nil:
		return fmt.Errorf("anonymous: %w", access.CheckRole(c.Anonymous))
	case (c.TLS.Cert == "") != (c.TLS.Key == ""):
		return errors.New("TLS needs both --tls-cert and --tls-key")
	case l.Message <= 0 || l.Message > 32<<20:
		return errors.New("limits.message must be from 1 byte to 32MiB")
	case min(l.Timeout, l.Remember, l.Idle, l.EventTime, l.ScriptTime, l.GiveUp, l.SessionExpiry, l.Executions, c.Outbound.Timeout, c.Outbound.BreakFor) < 0,
		l.EventsPerSecond < 0, min(c.Outbound.Attempts, c.Outbound.BreakAfter, c.Outbound.MaxResponse) < 0:
		return errors.New("no setting under limits or outbound can be negative")
	}
	return cmp.Or(c.check(), c.Environ.check(), c.Behaviours.check(), c.Bridges.check(), c.Traces.check())
}
