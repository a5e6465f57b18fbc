package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// parentsID is that of the fact {"!parents": [...]}, which is all there is to
// having parents.
var parentsID = catalog.PropertyID("", "parents")

var errAncestry = form.TooLarge("parents: a location may have %d ancestors", maxAncestry)

// Parents returns the names of the location's parents.
func (tx *Tx) Parents() []string { return tx.parentsOf(tx.location) }

// SetParents makes the location inherit the facts and rules of others, in
// place of its earlier parents.
func (tx *Tx) SetParents(names []string) error {
	return tx.setProperty("", "parents", value.Strings(names))
}

// setProperty stores a property in the form that Rulio's clients search for.
func (tx *Tx) setProperty(id, property string, v value.Value) error {
	_, err := tx.addFact("", value.Object(
		value.Member{Key: "id", Value: value.String(id)},
		value.Member{Key: "!" + property, Value: v},
		value.Member{Key: "deleteWith", Value: value.Array(value.String(id))},
	), tx.caller.Author)
	return err
}

func (tx *Tx) parentsOf(l *Location) []string {
	entry := l.catalog.Get(parentsID)
	if !entry.Live(tx.now) {
		return nil
	}
	return form.New("", entry.Fact).Get("!parents").Texts()
}

func (tx *Tx) checkParents(entry *catalog.Entry, author string) error {
	field := form.New("fact", entry.Fact).Get("!parents")
	names := field.Texts()
	if field.Err() != nil {
		return field.Err()
	}
	if len(names) > maxAncestry {
		return errAncestry
	}
	if may := tx.engine.options.MayInherit; may != nil {
		for _, name := range names {
			if err := may(author, name); err != nil {
				return err
			}
		}
	}
	walk := ancestry{tx: tx}
	if err := walk.visit(names, []string{tx.location.name}); err != nil {
		return err
	}
	if walk.cycle != nil {
		return fmt.Errorf("parents: %s is a cycle, and no location can be its own ancestor", strings.Join(walk.cycle, " -> "))
	}
	return nil
}

// lineage returns the location's ancestors, each once, and then itself.
func (tx *Tx) lineage() ([]*Location, error) {
	if tx.family == nil {
		walk := ancestry{tx: tx}
		if err := walk.visit(tx.Parents(), []string{tx.location.name}); err != nil {
			return nil, err
		}
		tx.family = walk.found
		tx.family = append(tx.family, tx.location)
	}
	return tx.family, nil
}

// within returns the lineage if inherited is set, and else the location alone.
func (tx *Tx) within(inherited bool) ([]*Location, error) {
	if inherited {
		return tx.lineage()
	}
	return []*Location{tx.location}, nil
}

// ancestry is a walk over parents. Two locations that adopt each other at the
// same moment can both be let through, so a cycle is noted and stepped over.
type ancestry struct {
	tx    *Tx
	seen  []string
	found []*Location
	cycle []string
}

func (a *ancestry) visit(names, path []string) error {
	for _, name := range names {
		switch {
		case name == path[0]:
			a.cycle = append(slices.Clone(path), name)
			continue
		case slices.Contains(a.seen, name):
			continue
		case a.tx.engine.options.Parent == nil:
			return errors.New("parents: this engine was given no way to find other locations")
		case len(a.seen) == maxAncestry:
			return errAncestry
		}
		a.seen = append(a.seen, name)
		parent, err := a.tx.engine.options.Parent(a.tx.ctx, name)
		if err != nil {
			return fmt.Errorf("parent %q: %w", name, err)
		}
		if err := a.visit(a.tx.parentsOf(parent), append(path, name)); err != nil {
			return err
		}
		a.found = append(a.found, parent)
	}
	return nil
}

// owners notices an id that matched in two locations of one family.
type owners map[string]*Location

func (o *owners) claim(id string, l *Location) error {
	if other := (*o)[id]; other != nil && !catalog.IsProperty(id) {
		return fmt.Errorf("duplicate id: %s and %s both have %q; rename one of the two", other.name, l.name, id)
	}
	if *o == nil {
		*o = make(owners)
	}
	(*o)[id] = l
	return nil
}
