package project

import (
	"context"
	"crypto/rand"
	"regexp"
	"slices"
	"strings"
)

var insertInto = regexp.MustCompile(`(?is)\binsert\b.*\binto\b`)

func lacksStream(err error) bool {
	return err != nil && strings.Contains(err.Error(), ": there is no stream ")
}

// rehearseWithStreams repeats a dry run that was refused for lack of a stream. A
// dry run sees one location at a time, and so not the rules that its ancestors
// are about to get. This one lends it those of them that insert into a stream.
func (p *Project) rehearseWithStreams(ctx context.Context, c Caller, loc *location, d definition, refusal error) ([]Change, error) {
	lent := rand.Text() // starts their ids
	for _, ancestor := range p.ancestors(loc) {
		for _, e := range ancestor.entries {
			if text, ok := e.value.member("text"); ok && e.section == "rules" && insertInto.MatchString(text.node.Value) {
				d.Rules[lent+rand.Text()] = e.json
			}
		}
	}
	changes, err := loc.define(ctx, c, d)
	if err != nil && strings.Contains(err.Error(), lent) { // which its own location reports
		return nil, refusal
	}
	return slices.DeleteFunc(changes, func(change Change) bool { return strings.HasPrefix(change.ID, lent) }), err
}

// ancestors returns those that the project declares, each once.
func (p *Project) ancestors(loc *location) []*location {
	family := []*location{loc}
	for i := 0; i < len(family); i++ {
		for _, name := range family[i].parents.list {
			if parent := p.byName[name]; parent != nil && !slices.Contains(family, parent) {
				family = append(family, parent)
			}
		}
	}
	return family[1:]
}
