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
	"github.com/troupe-run/troupe/engine"
)

// Compile checks every rule without a node. It leaves limits to the node, and
// facts too, since one that has expired is no fault while it is not applied.
func (p *Project) Compile(ctx context.Context, options engine.Options) error {
	scratch := engine.New(options)
	for _, loc := range p.locations {
		rules, state := loc.section("rules"), scratch.Location(loc.name)
		for _, id := range slices.Sorted(maps.Keys(rules)) {
			tx := state.Begin(ctx, engine.Caller{})
			_, err := tx.AddRule(id, rules[id])
			if tx.Rollback(); err != nil && !errors.Is(err, engine.ErrTooLarge) {
				return loc.entries[id].locate(err.Error())
			}
		}
	}
	return nil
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
	at := e.key
	if path := fieldPath.FindStringSubmatch(message); path != nil {
		if field := e.value.follow(path[1]); field.node != e.value.node {
			at = field
		}
	}
	where := at.String()
	script, fromFile := at.member("script")
	if line := scriptLine.FindStringSubmatch(message); fromFile && line != nil {
		where = filepath.Join(filepath.Dir(at.shown), script.node.Value) + ":" + line[1]
	}
	return fmt.Errorf("%s: %s.%s: %s", where, e.section, e.name(), message)
}
