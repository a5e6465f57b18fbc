package registry

import (
	"crypto/sha256"
	"encoding/hex"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/unit"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Options are what the starter of an aktor may choose. docs/aktors.md has them.
type Options struct {
	Script      string            `json:"script"`
	Interpreter string            `json:"interpreter,omitempty"`
	Args        []string          `json:"args,omitempty"`
	Env         map[string]string `json:"env,omitempty"`
	Dir         string            `json:"cwd,omitempty"`
	Config      jsontext.Value    `json:"config,omitzero"`

	// Node is the name of the one that it is pinned to.
	Node  string   `json:"node,omitempty"`
	After []string `json:"after,omitempty"`

	MaxRestarts    *uint       `json:"maxRestarts,omitzero"`
	Timeout        unit.Millis `json:"timeout,omitzero"`
	HandlerTimeout unit.Millis `json:"handlerTimeout,omitzero"`
	Heartbeat      unit.Millis `json:"heartbeat,omitzero"`
	Memory         unit.Bytes  `json:"memory,omitzero"`

	Locations cluster.Grant `json:"locations,omitzero"`
	Topics    cluster.Grant `json:"topics,omitzero"`
}

// Spec is all that it takes to run an aktor.
type Spec struct {
	Options
	// Source is the digest of a JavaScript aktor's code, which is in the store.
	Source string `json:"source,omitempty"`
	// Build is the digest of a declared executable, by which an edit of it is seen.
	Build string `json:"build,omitempty"`
	// Token is the digest of the one that its starter chose.
	Token []byte `json:"token,omitempty"`
	// Confined says that its starter may run only what is in the aktor folders.
	Confined bool `json:"confined,omitzero"`
}

// Language is how an aktor is run.
type Language string

// The languages.
const (
	JavaScript Language = "javascript"
	Plugin     Language = "plugin"
	Process    Language = "process"
)

// PluginPrefix comes before the name of a compiled-in aktor.
const PluginPrefix = "go:"

// Language returns how the script is run.
func (o *Options) Language() Language {
	switch {
	case strings.HasPrefix(o.Script, PluginPrefix):
		return Plugin
	case o.Interpreter == "" && strings.EqualFold(filepath.Ext(o.Script), ".js"):
		return JavaScript
	default:
		return Process
	}
}

// ConfigObject returns the config, which is empty if none was given.
func (o *Options) ConfigObject() []byte {
	if o.Config.Kind() != '{' {
		return []byte("{}")
	}
	return o.Config
}

// Digest names some bytes.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}

// Digest is the same for specs that run alike. A JavaScript aktor's file may lie
// anywhere, since its code is in the store.
func (s Spec) Digest() string {
	if s.Language() == JavaScript {
		s.Script = filepath.Base(s.Script)
	}
	canonical := jsontext.Value(encode(s))
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	return Digest(canonical)
}

// encode takes what was read from JSON, or is plain data.
func encode[T any](v T) []byte {
	data, _ := json.Marshal(v, jsonopt.Lenient)
	return data
}
