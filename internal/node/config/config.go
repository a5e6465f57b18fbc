// Package config is the settings of a node, as its YAML file has them. A
// setting that is zero takes the default of the package that it goes to.
package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/send/outbound"
	"github.com/troupe-run/troupe/internal/send/sender"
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

	ElectionTimeout time.Duration `yaml:"election_timeout"`

	AllowExec  bool                `yaml:"allow_exec"`
	Services   map[string][]string `yaml:"services"`
	Libraries  map[string]string   `yaml:"libraries"`
	Outbound   outbound.Config     `yaml:"outbound"`
	Limits     Limits              `yaml:"limits"`
	Behaviours Behaviours          `yaml:"behaviours"`
	Bridges    Bridges             `yaml:"bridges"`
	Traces     Traces              `yaml:"traces"`
	Environ    Environ             `yaml:"environ"`
	Senders    sender.Config       `yaml:",inline"`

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

// Default returns the settings of a node that was given none.
func Default() Config {
	return Config{
		Data: "troupe-data", HTTP: "127.0.0.1:9090", MQTT: "127.0.0.1:1883",
		Log: Log{Level: "info", Format: "text"}, Limits: Limits{Message: 4 << 20},
	}
}

var unknownField = regexp.MustCompile(`^(.*)field (\S+) not found in type (\S+)`)

// settingsOf returns the keys of the struct within t whose type has a name.
func settingsOf(t reflect.Type, name string) (keys []string) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		return settingsOf(t.Elem(), name)
	case reflect.Struct:
		for field := range t.Fields() {
			switch key := field.Tag.Get("yaml"); {
			case key == "" || key == "-":
			case t.String() != name:
				keys = append(keys, settingsOf(field.Type, name)...)
			case key == ",inline":
				keys = append(keys, settingsOf(field.Type, field.Type.String())...)
			default:
				keys = append(keys, key)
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
	o := c.Outbound
	switch {
	case c.Anonymous != "" && access.CheckRole(c.Anonymous) != nil:
		return fmt.Errorf("anonymous: %w", access.CheckRole(c.Anonymous))
	case (c.TLS.Cert == "") != (c.TLS.Key == ""):
		return errors.New("TLS needs both --tls-cert and --tls-key")
	case c.ElectionTimeout != 0 && (c.ElectionTimeout < 100*time.Millisecond || c.ElectionTimeout > 10*time.Second):
		return fmt.Errorf("election_timeout is %s; it must be from 100ms to 10s", c.ElectionTimeout)
	case min(o.Timeout, o.BreakFor) < 0, min(o.Attempts, o.BreakAfter, o.MaxResponse) < 0:
		return errors.New("no setting under outbound can be negative")
	}
	return cmp.Or(c.Limits.check(), c.Senders.Check(), c.Environ.check(), c.Behaviours.check(), c.Bridges.check(), c.Traces.check())
}
