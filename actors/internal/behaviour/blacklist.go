package behaviour

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// ban puts a type on the blacklist, with an alert if the cause is one and is news.
func (a *auctioneer) ban(t *cluster.Turn, of note, why cause, message string, retry time.Time) {
	entry := ban{of.EventType, why, message, cmp.Or(of.Node, a.node.Name()), time.Now().UTC(), retry}
	if before := a.bans.get(of.EventType); before != nil && before.Cause == why {
		entry.Since = before.Since
	} else if why != installed && why != uninstalled {
		a.raise(t, of, why, message)
	}
	a.bans.put(&t.Batch, of.EventType, entry)
}

func (a *auctioneer) unban(t *cluster.Turn, p *pack) {
	a.unbanIf(t, p, func(*ban) bool { return true })
}

func (a *auctioneer) unbanIf(t *cluster.Turn, p *pack, outdated func(*ban) bool) {
	for _, eventType := range p.Manifest.Consumes {
		if b := a.bans.get(eventType); b != nil && outdated(b) {
			a.bans.remove(&t.Batch, eventType)
		}
	}
}

// never is the Retry of a ban that does not lapse.
var never time.Time

const noneFound = "no behaviour in the repository consumes this type"

// explainDrop is for an event that has found no consumer, and for which there is
// nothing to install.
func (a *auctioneer) explainDrop(t *cluster.Turn, of note) {
	switch listed := a.bans.get(of.EventType); {
	case listed != nil && listed.Cause == installed:
		a.ban(t, of, notConfigured, listed.Message+", but does not consume this type; see that it subscribes to it, and is not stopped or faulty", never)
	case listed == nil && a.provider(of.EventType) == nil:
		a.ban(t, of, notFound, noneFound+"; publish one, or declare the type optional", never)
	}
}

// trimBlacklist forgets the oldest tenth at once, unknown types first, so that a
// flood of those neither sorts the list at each turn nor pushes out the others.
func (a *auctioneer) trimBlacklist(t *cluster.Turn) error {
	if a.bans.Len() <= a.Blacklist {
		return nil
	}
	bans := a.bans.Sorted()
	worth := func(b *ban) int {
		if b.Cause == notFound {
			return 0
		}
		return 1
	}
	slices.SortFunc(bans, func(x, y *ban) int { return cmp.Or(worth(x)-worth(y), x.Since.Compare(y.Since)) })
	for _, b := range bans[:len(bans)-a.Blacklist+a.Blacklist/10] {
		a.bans.remove(&t.Batch, b.EventType)
	}
	return nil
}

type forgetParams struct {
	// EventType is that to forget. Without one, All must be set.
	EventType string `json:"eventType"`
	All       bool   `json:"all"`
}

func (a *auctioneer) forget(t *cluster.Turn, p forgetParams) (*none, error) {
	switch {
	case p.All == (p.EventType != ""):
		return nil, invalid("give either params.eventType or params.all")
	case !p.All && a.bans.get(p.EventType) == nil:
		return nil, cluster.Failf(cluster.StatusNotFound, "the type %q is not on the blacklist", p.EventType)
	case p.All:
		t.Batch.Clear(banTable, Address)
	default:
		a.bans.remove(&t.Batch, p.EventType)
	}
	return nil, nil
}

type optionalTypes struct {
	// Types replace the list, unless they are left out.
	Types []string `json:"types"`
}

func (a *auctioneer) optional(t *cluster.Turn, p optionalTypes) (*optionalTypes, error) {
	const most = 1000
	b := a.board.copyOf("")
	if len(p.Types) > most {
		return nil, cluster.Failf(cluster.StatusTooLarge, "params.types may have %d types; behaviours.optional in the configuration takes patterns", most)
	}
	if err := checkTypes("params.types", p.Types); err != nil {
		return nil, err
	}
	if p.Types != nil {
		b.Optional = p.Types
		a.board.put(&t.Batch, "", b)
	}
	return &optionalTypes{b.Optional}, nil
}

type blacklist struct {
	Blacklist []blacklisted `json:"blacklist"`
	Held      []heldType    `json:"held"`
	// Overflow counts the events whose type there was no room to look into.
	Overflow int64 `json:"overflow"`
}

type blacklisted struct {
	ban
	Dropped int64 `json:"dropped"`
}

type heldType struct {
	EventType string `json:"eventType"`
	Events    int    `json:"events"`
}

func (m *manager) blacklist(ctx context.Context, _ *cluster.Caller, _ none) (*blacklist, error) {
	if err := m.node.Sync(ctx); err != nil {
		return nil, err
	}
	dropped := make(map[string]int64)
	for _, member := range m.node.Members() {
		counts, err := m.countsOf(ctx, member.ID)
		if err != nil {
			return nil, fmt.Errorf("the counts of %s: %w", member.Name, err)
		}
		for eventType, n := range counts {
			dropped[eventType] += n
		}
	}
	list := &blacklist{Overflow: dropped[""]}
	for _, b := range m.bans.Sorted() {
		list.Blacklist = append(list.Blacklist, blacklisted{*b, dropped[b.EventType]})
	}
	for eventType, events := range m.held.Owners() {
		list.Held = append(list.Held, heldType{eventType, events})
	}
	slices.SortFunc(list.Held, func(x, y heldType) int { return cmp.Compare(x.EventType, y.EventType) })
	return list, nil
}

// countsOf makes do with what a node last saved, if it does not answer.
func (m *manager) countsOf(ctx context.Context, node string) (map[string]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if counts, err := m.dropsOf(ctx, node, none{}); err == nil {
		return counts, nil
	}
	return storedDrops(m.node, node)
}
