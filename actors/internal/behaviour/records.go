package behaviour

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// install is what has become of a behaviour, and what is to.
type install struct {
	Name   string `json:"name"`
	Config object `json:"config,omitempty"`
	// Trial is a config that replaces Config once the aktor has started with it.
	Trial object `json:"trial,omitzero"`
	// Awaits is a version that is to be installed once it is configured.
	Awaits string `json:"awaits,omitempty"`
	// Version is the one that is installed, if any. Node is the id of its host, and
	// is empty once that is lost and no other has been found.
	Version string `json:"version,omitempty"`
	Node    string `json:"node,omitempty"`
	// Error says why the last order failed.
	Error string `json:"error,omitempty"`

	Order *order `json:"order,omitzero"`
	// Orders counts them, and Done those that are over.
	Orders int `json:"orders"`
	Done   int `json:"done"`
}

func (i *install) nextConfig() object {
	if i.Trial != nil {
		return i.Trial
	}
	return i.Config
}

// order is to install a version, or without one to uninstall.
type order struct {
	Version string `json:"version,omitempty"`
	// The rest is of the event that asked for it, if one did. Event is its id, and
	// Origin the name of a node.
	Event      string `json:"event,omitempty"`
	EventType  string `json:"eventType,omitempty"`
	Correlator string `json:"correlator,omitempty"`
	Origin     string `json:"origin,omitempty"`
}

// cause says why a type is on the blacklist. The first four are also alerts.
type cause string

const (
	notFound      cause = "CONSUMER_NOT_FOUND"
	noHosts       cause = "NO_HOSTS"
	installFailed cause = "INSTALL_FAILED"
	notConfigured cause = "CONSUMER_NOT_CONFIGURED"
	installed     cause = "INSTALLED"
	uninstalled   cause = "UNINSTALLED"
)

// ban is an entry of the blacklist.
type ban struct {
	EventType string    `json:"eventType"`
	Cause     cause     `json:"cause"`
	Message   string    `json:"message"`
	Node      string    `json:"node"`
	Since     time.Time `json:"since"`
	// Retry is when the indexes are worth target again.
	Retry time.Time `json:"retry,omitzero"`
}

// holds reports whether there is a ban, and nothing is to be tried.
func (b *ban) holds() bool { return b != nil && (b.Retry.IsZero() || time.Now().Before(b.Retry)) }

// note is an event that is dropped, and that the auctioneer should know of.
type note struct {
	EventType  string `json:"eventType"`
	Correlator string `json:"correlator"`
	Node       string `json:"node"`
}

// board is the rest of what the auctioneer keeps.
type board struct {
	// Optional has the types that have been declared so.
	Optional []string `json:"optional,omitempty"`
	// Members has the labels of each node, by id, when it was last seen up.
	Members map[string]string `json:"members,omitempty"`
	// Absent has those that were down at the last look.
	Absent []string `json:"absent,omitempty"`
	// Slow has those whose disks were slow at the last look.
	Slow     []string `json:"slow,omitempty"`
	Auctions int      `json:"auctions,omitzero"`
}

// with returns the board for the present members. A node has joined if it is up
// for the first time, or with other labels, and has returned if it was absent.
func (b board) with(members []cluster.Member, slow func(id string) bool) (now board, joined, returned bool) {
	now = b
	now.Members, now.Absent, now.Slow = make(map[string]string), nil, nil
	for _, m := range members {
		if !m.Up() || m.Draining {
			now.Members[m.ID], now.Absent = b.Members[m.ID], append(now.Absent, m.ID)
			continue
		}
		if slow(m.ID) {
			now.Slow = append(now.Slow, m.ID)
		}
		now.Members[m.ID] = fmt.Sprint(m.Labels)
		joined = joined || len(b.Members) > 0 && b.Members[m.ID] != now.Members[m.ID]
		returned = returned || slices.Contains(b.Absent, m.ID)
	}
	return now, joined, returned
}

// records is this node's view of the repository and of the auctioneer's state.
// It is safe for concurrent use.
type records struct {
	packs    table[pack]
	installs table[install]
	bans     table[ban]
	notes    table[note]
	board    table[board]

	mu    sync.Mutex // guards index
	index *packIndex
}

// packIndex is made again whenever a pack comes or goes.
type packIndex struct {
	version uint64 // of the packs that it was made from
	// versions has the packs of each name, the highest first.
	versions map[string][]*pack
	// providers has, for each type, the highest version of each name that consumes it.
	providers map[string][]*pack
	optional  map[string]bool
}

func packName(name, version string) string { return name + " " + version }

func (r *records) repository() *packIndex {
	r.mu.Lock()
	defer r.mu.Unlock()
	version := r.packs.Version()
	if r.index != nil && r.index.version == version {
		return r.index
	}
	r.index = &packIndex{version, make(map[string][]*pack), make(map[string][]*pack), make(map[string]bool)}
	packs := r.packs.Sorted()
	slices.SortStableFunc(packs, func(a, b *pack) int { return b.compare(a) })
	for _, p := range packs {
		m := &p.Manifest
		if r.index.versions[m.Name] = append(r.index.versions[m.Name], p); len(r.index.versions[m.Name]) == 1 {
			for _, eventType := range m.Consumes {
				r.index.providers[eventType] = append(r.index.providers[eventType], p)
			}
		}
		for _, eventType := range m.Optional {
			r.index.optional[eventType] = true
		}
	}
	return r.index
}

// provider returns the behaviour for a type, or nil. Of several, it prefers one
// that is installed, and then the first by name.
func (r *records) provider(eventType string) (best *pack) {
	rank := func(p *pack) string {
		if i := r.installs.get(p.Manifest.Name); i != nil && (i.Version != "" || i.Order != nil) {
			return "0" + p.Manifest.Name
		}
		return "1" + p.Manifest.Name
	}
	for _, p := range r.repository().providers[eventType] {
		if best == nil || rank(p) < rank(best) {
			best = p
		}
	}
	return best
}

// find returns a version of a behaviour, or for "" its highest.
func (r *records) find(name, version string) (*pack, error) {
	versions := r.repository().versions[name]
	i := slices.IndexFunc(versions, func(p *pack) bool { return version == "" || p.Manifest.Version == version })
	switch {
	case len(versions) == 0:
		return nil, cluster.Failf(cluster.StatusNotFound, "there is no behaviour %q; troupe behaviour list shows them", name)
	case i < 0:
		return nil, cluster.Failf(cluster.StatusNotFound, "%s has no version %q; its highest is %s", name, version, versions[0].Manifest.Version)
	}
	return versions[i], nil
}
