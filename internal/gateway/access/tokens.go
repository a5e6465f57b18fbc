// Package access knows who is calling: it keeps the tokens. It is also
// service/cluster, which makes and revokes them, and lists, drains and removes nodes.
//
// The store's goroutine writes the mirror of the tokens, and the indexes that Tokens.mu guards.
package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/mirror"
)

const (
	// tokenTable has the tokens by id, and systemTable each node's system token
	// by the node's id. Both are owned by the service.
	tokenTable  = "token"
	systemTable = "system_token"
	// aktorTable has those of each hosted aktor, under its id.
	aktorTable = "aktor_token"

	systemID    = "system"
	anonymousID = "anonymous"
)

// digest needs no salt or stretching, because tokens are random.
type digest = [sha256.Size]byte

// record is a token as it is stored.
type record struct {
	cluster.Caller
	Digest []byte `json:"digest"`
}

// Pass is a caller who has been let in.
type Pass struct {
	cluster.Caller
	// Anonymous says that the caller showed no token.
	Anonymous bool
	digest    digest
}

// Tokens is this node's view of all tokens. It is safe for concurrent use.
type Tokens struct {
	node      *cluster.Node
	system    *Pass
	anonymous cluster.Role
	current   atomic.Bool
	stored    mirror.Mirror[Pass] // of all three tables

	mu        sync.RWMutex
	byDigest  map[digest][]*Pass // several keys may have one token
	ids       map[string]int     // how many keys each has
	followers []func(id string)
}

// New returns the tokens of a node that has not started, and registers the
// service. Callers without a token get the anonymous role, if there is one.
func New(node *cluster.Node, systemToken string, anonymous cluster.Role) (*Tokens, error) {
	t := &Tokens{
		node: node, anonymous: anonymous,
		system:   &Pass{Caller: cluster.Caller{ID: systemID, Role: cluster.System}, digest: sha256.Sum256([]byte(systemToken))},
		byDigest: make(map[digest][]*Pass), ids: make(map[string]int),
	}
	for _, table := range []string{tokenTable, systemTable, aktorTable} {
		if err := t.stored.Follow(node, mirror.Config[Pass]{Table: table, Decode: decode, Changed: t.changed}); err != nil {
			return nil, err
		}
	}
	return t, node.Register(t.kind())
}

// decode takes a record that cannot be read for no token, so that the one before it does not stay good.
func decode(key cluster.Key, data []byte) (pass *Pass, _ error) {
	if r, err := mirror.JSON[record](key, data); err == nil && len(r.Digest) == sha256.Size {
		pass = &Pass{Caller: r.Caller, digest: digest(r.Digest)}
	}
	return pass, nil
}

func (t *Tokens) changed(_ cluster.Key, old, pass *Pass) {
	t.mu.Lock()
	if pass != nil {
		t.byDigest[pass.digest] = append(t.byDigest[pass.digest], pass)
		t.ids[pass.ID]++
	}
	if old != nil {
		t.forget(old)
	}
	followers := t.followers
	t.mu.Unlock()
	for _, follow := range followers {
		follow(cmp.Or(pass, old).ID)
	}
}

// forget needs mu.
func (t *Tokens) forget(old *Pass) {
	if t.byDigest[old.digest] = slices.DeleteFunc(t.byDigest[old.digest], func(p *Pass) bool { return p == old }); len(t.byDigest[old.digest]) == 0 {
		delete(t.byDigest, old.digest)
	}
	if t.ids[old.ID]--; t.ids[old.ID] == 0 {
		delete(t.ids, old.ID)
	}
}

// Follow has changed called with each id whose token is made, replaced or
// revoked. It must not block.
func (t *Tokens) Follow(changed func(id string)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.followers = append(t.followers, changed)
}

// Admit returns the caller who has a token. id is what it says it is, and may
// be empty. Without a token, it may take any id that nobody else has.
func (t *Tokens) Admit(id, token string) (*Pass, error) {
	d := sha256.Sum256([]byte(token))
	if d != t.system.digest && !t.current.Load() && (token != "" || t.anonymous != "") {
		// A node that has just started has yet to hear of the latest tokens.
		if err := t.node.Sync(context.Background()); err != nil {
			return nil, err
		}
		t.current.Store(true)
	}
	if token == "" {
		return t.admitAnonymous(cmp.Or(id, anonymousID))
	}
	pass := t.holder(d)
	switch {
	case pass == nil:
		return nil, cluster.Failf(cluster.StatusUnauthorized, "the token is not known; it may have been revoked")
	case id != "" && id != pass.ID:
		return nil, cluster.Failf(cluster.StatusUnauthorized, "the token is not that of %q; the user name must be the token's id", id)
	}
	return pass, nil
}

func (t *Tokens) holder(d digest) *Pass {
	if d == t.system.digest {
		return t.system
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if passes := t.byDigest[d]; len(passes) > 0 {
		return passes[0]
	}
	return nil
}

var everything = cluster.Grant{"#"}

func (t *Tokens) admitAnonymous(id string) (*Pass, error) {
	if t.anonymous == "" {
		return nil, cluster.Failf(cluster.StatusUnauthorized, "a token is needed; the system token is in system.token in the node's data folder")
	}
	pass := &Pass{Caller: cluster.Caller{ID: id, Role: t.anonymous, Locations: everything, Topics: everything}, Anonymous: true}
	if id == anonymousID || id == systemID && t.anonymous == cluster.System {
		return pass, nil
	}
	if checkID(id) != nil || !t.Valid(pass) {
		return nil, cluster.Failf(cluster.StatusUnauthorized, "the id %q needs its token", id)
	}
	return pass, nil
}

// Valid reports whether a pass would still be given.
func (t *Tokens) Valid(pass *Pass) bool {
	if !pass.Anonymous {
		return t.holder(pass.digest) != nil
	}
	return pass.ID == systemID || !t.taken(pass.ID)
}

// taken reports whether an id has a token.
func (t *Tokens) taken(id string) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.ids[id] > 0
}

func tokenKey(id string) cluster.Key { return cluster.Key{Table: tokenTable, Owner: address, Name: id} }

// checkID keeps callers from posing as the runtime's own actors.
func checkID(id string) error {
	if err := cluster.CheckAddress("params.id", id); err != nil {
		return err
	}
	first, _, _ := strings.Cut(id, "/")
	if id == systemID || id == anonymousID || slices.Contains([]string{"location", "service", "robot", "behaviour"}, first) && first != id {
		return cluster.Failf(cluster.StatusInvalid, "params.id %q is reserved for Troupe's own actors; choose another", id)
	}
	return nil
}
