package engine

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/google/uuid"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// AddFact stores a fact, in place of any fact or rule with the id, and returns
// its id. An empty id asks for a new one.
func (tx *Tx) AddFact(id string, fact json.RawMessage) (string, error) {
	v, err := tx.engine.parse("fact", fact)
	if err != nil {
		return "", err
	}
	return tx.addFact(id, v, tx.caller.Author)
}

func (tx *Tx) addFact(id string, fact value.Value, author string) (string, error) {
	entry, err := catalog.NewFact(orNewID(id), fact, tx.now)
	if err == nil && entry.ID() == parentsID {
		err = tx.checkParents(entry, author)
	}
	if err != nil {
		return "", err
	}
	return entry.ID(), tx.put(entry)
}

func orNewID(id string) string {
	if id == "" {
		return uuid.NewString()
	}
	return id
}

// put adds an entry if the limits allow it. They never stop a location that is
// already past them from shrinking.
func (tx *Tx) put(entry *catalog.Entry) error {
	if len(entry.ID()) > maxID {
		return form.TooLarge("an id may be %d bytes long, and this one has %d", maxID, len(entry.ID()))
	}
	return tx.atomically(func() error {
		before := tx.location.catalog.Size()
		tx.set(entry.ID(), entry)
		after, limits := tx.location.catalog.Size(), tx.engine.limits
		full := func(what string, before, after, limit int) error {
			if after <= max(before, limit) {
				return nil
			}
			return form.TooLarge("location %s may hold %d %s; remove some, or raise the limit", tx.location.name, limit, what)
		}
		return cmp.Or(
			full("facts", before.Facts, after.Facts, limits.Facts),
			full("rules", before.Rules, after.Rules, limits.Rules),
			full("bytes", before.Bytes, after.Bytes, limits.Bytes),
			tx.spend(entry.Size()))
	})
}

// live returns the location's own entry with the id, or nil.
func (tx *Tx) live(id string) *catalog.Entry {
	if id == "!parents" { // the id that Rulio's manual gives
		id = parentsID
	}
	if entry := tx.location.catalog.Get(id); entry.Live(tx.now) {
		return entry
	}
	return nil
}

func (tx *Tx) missing(what, id string) error {
	return form.NotFound("not found: location %s has no %s %q", tx.location.name, what, id)
}

// Fact returns one of the location's own facts. A rule is also a fact, of the
// form {"rule": ...}.
func (tx *Tx) Fact(id string) (json.RawMessage, error) {
	entry := tx.live(id)
	if entry == nil {
		return nil, tx.missing("fact", id)
	}
	return entry.Fact.Append(nil), nil
}

// Remove removes a fact or rule, and all that names it in "deleteWith".
func (tx *Tx) Remove(id string) error {
	entry := tx.live(id)
	if entry == nil {
		return tx.missing("fact or rule", id)
	}
	tx.cascade(entry.ID())
	return nil
}

// dependents finds candidates by the index; a lone string and an array that
// holds it have the same terms.
var dependents, _ = match.Compile(value.Object(value.Member{Key: "deleteWith", Value: value.String("?id")}))

func (tx *Tx) cascade(id string) {
	tx.set(id, nil)
	for queue := []string{id}; len(queue) > 0; queue = queue[1:] {
		gone := value.String(queue[0])
		candidates, _ := tx.location.catalog.Facts(nil, dependents, match.Bindings{{Key: "?id", Value: gone}})
		for _, entry := range candidates {
			if slices.Contains(form.New("", entry.Fact).Get("deleteWith").Texts(), queue[0]) {
				tx.set(entry.ID(), nil)
				queue = append(queue, entry.ID())
			}
		}
	}
}

// Clear removes all facts and rules, and all that rules remember.
func (tx *Tx) Clear() {
	all := tx.location.catalog.All()
	for i := range all {
		tx.set(all[len(all)-1-i].ID(), nil) // the indexes shrink fastest from the end
	}
	for _, space := range tx.location.memory.Spaces() { // those of inherited rules are left
		space.Discard(tx.now.UnixMilli())
	}
}
