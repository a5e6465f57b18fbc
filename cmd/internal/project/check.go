package project

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/engine"
)

// Compile checks every rule without a node. It leaves limits to the node, and
// facts too, since one that has expired is no fault while it is not applied.
func (p *Project) Compile(ctx context.Context, options engine.Options) error {
	options.MayAct = ruletest.MayAct
	scratch := engine.New(options)
	var mistakes Mistakes
	for _, loc := range p.locations {
		rules, state := loc.section("rules"), scratch.Location(loc.name)
		for _, id := range slices.Sorted(maps.Keys(rules)) {
			tx := state.Begin(ctx, engine.Caller{})
			_, err := tx.AddRule(id, []byte(rules[id]))
			if tx.Rollback(); err != nil && !errors.Is(err, engine.ErrTooLarge) {
				mistakes.add(loc.entries[id].locate(err.Error()))
			}
		}
	}
	return mistakes.orNil()
}

// locate puts the file and the line before a node's refusal of a definition.
func (loc *location) locate(err error) error {
	message := err.Error()
	// An id may itself hold ": ", so each is tried, the longest first.
	for end := len(message); end > 0; {
		if end = strings.LastIndex(message[:end], ": "); end < 0 {
			break
		}
		section, id, _ := strings.Cut(message[:end], ".")
		if e, ok := loc.entries[id]; ok && e.section == section {
			return e.locate(message[end+len(": "):])
		}
	}
	switch status := cluster.StatusOf(err); {
	case strings.HasPrefix(message, "topics: ") && loc.topics.list != nil:
		return loc.topics.at.errorf("%w", err)
	case strings.HasPrefix(message, "parent") && loc.parents.list != nil:
		return loc.parents.at.errorf("%w", err)
	case status == cluster.StatusInvalid || status == cluster.StatusTooLarge:
		return loc.at.errorf("%w", err)
	default:
		return err
	}
}

var (
	fieldPath  = regexp.MustCompile(`^(?:rule\.|fact\.)?([\w.\[\]]+): `)
	scriptLine = regexp.MustCompile(`\(line (\d+)`)
)

// locate follows the path with which the engine's errors start, into a script's
// own file if it leads there.
func (e entry) locate(message string) error {
	at := e.value
	if path := fieldPath.FindStringSubmatch(message); path != nil {
		at = at.follow(path[1])
	}
	if at, message = at.suggest(message); at.node == e.value.node {
		at = e.key
	}
	return located{fmt.Errorf("%s: %s.%s: %s", at.orScript(message), e.section, e.name(), message)}
}

// orScript returns p, or the line of its script that a message is about.
func (p place) orScript(message string) string {
	script, fromFile := p.member("script")
	if line := scriptLine.FindStringSubmatch(message); fromFile && line != nil {
		return filepath.Join(filepath.Dir(p.shown), script.node.Value) + ":" + line[1]
	}
	return p.String()
}
