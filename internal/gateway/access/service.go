package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

const address = "service/cluster"

func (t *Tokens) kind() cluster.Kind {
	return cluster.Kind{
		Address: address,
		Open:    func(string) (cluster.Actor, error) { return &service{t.node}, nil },
		Operations: []cluster.Operation{
			cluster.Direct("status", t.status),
			cluster.Direct("whoami", whoami, cluster.Operator, cluster.Aktor, cluster.Device),
			cluster.Op("token_create", (*service).create).Secret().Everywhere(),
			cluster.Op("token_revoke", (*service).revoke).Everywhere(),
			cluster.Direct("token_list", t.list),
			cluster.Direct("drain", t.drain),
			cluster.Direct("remove", t.remove),
		},
	}
}

type service struct{ node *cluster.Node }

func (*service) IdleFor() time.Duration { return time.Minute }

type none struct{}

type createParams struct {
	ID   string       `json:"id"`
	Role cluster.Role `json:"role"`
	// A grant that is left out is everything, and an empty one nothing.
	Locations cluster.Grant `json:"locations"`
	Topics    cluster.Grant `json:"topics"`
}

type created struct {
	ID    string `json:"id"`
	Token string `json:"token"`
}

// CheckRole says what is wrong with the name of a role.
func CheckRole(role cluster.Role) error {
	if !slices.Contains([]cluster.Role{cluster.System, cluster.Operator, cluster.Aktor, cluster.Device}, role) {
		return cluster.Failf(cluster.StatusInvalid, "the role is %q; it must be system, operator, aktor or device", role)
	}
	return nil
}

// NewToken returns 130 random bits as text.
func NewToken() string { return rand.Text() }

// create replaces the token that the id had.
func (*service) create(turn *cluster.Turn, p createParams) (*created, error) {
	if err := cmp.Or(checkID(p.ID), CheckRole(p.Role), p.Locations.Check("params.locations"), p.Topics.Check("params.topics")); err != nil {
		return nil, err
	}
	if p.Locations == nil {
		p.Locations = everything
	}
	if p.Topics == nil {
		p.Topics = everything
	}
	token := NewToken()
	put(&turn.Batch, tokenKey(p.ID), cluster.Caller(p), sha256.Sum256([]byte(token)))
	return &created{p.ID, token}, nil
}

func put(b *cluster.Batch, key cluster.Key, caller cluster.Caller, d digest) {
	data, _ := json.Marshal(record{caller, d[:]}, jsonopt.Lenient) // plain data
	b.Put(key, data)
}

type revokeParams struct {
	ID string `json:"id"`
}

// revoke waits for the writes before it, one of which may create the token.
func (s *service) revoke(turn *cluster.Turn, p revokeParams) (*none, error) {
	if err := checkID(p.ID); err != nil {
		return nil, err
	}
	if err := s.node.Write(turn.Context(), new(cluster.Batch)); err != nil {
		return nil, err
	}
	value, err := s.node.Get(tokenKey(p.ID))
	if value == nil {
		return nil, cmp.Or(err, cluster.Failf(cluster.StatusNotFound, "there is no token with the id %q", p.ID))
	}
	turn.Batch.Delete(tokenKey(p.ID))
	return nil, nil
}

type tokenList struct {
	Tokens []cluster.Caller `json:"tokens"`
}

func (t *Tokens) list(ctx context.Context, _ *cluster.Caller, _ none) (*tokenList, error) {
	if err := t.node.Sync(ctx); err != nil {
		return nil, err
	}
	out := new(tokenList)
	for key, pass := range t.stored.All() {
		if key.Table == tokenTable {
			out.Tokens = append(out.Tokens, pass.Caller)
		}
	}
	slices.SortFunc(out.Tokens, func(a, b cluster.Caller) int { return cmp.Compare(a.ID, b.ID) })
	return out, nil
}

func whoami(_ context.Context, caller *cluster.Caller, _ none) (*cluster.Caller, error) {
	return caller, nil
}

type member struct {
	cluster.Member
	// Slow says that its disk is so slow that it leaves its work to the others.
	Slow bool `json:"slow"`
}

type status struct {
	Nodes []member `json:"nodes"`
	// Node is the one that answered, and Counts are its own.
	Node   string         `json:"node"`
	Counts cluster.Counts `json:"counts"`
}

// status says what the node last knew even if it is cut off, since that is when
// an operator needs it most.
func (t *Tokens) status(ctx context.Context, _ *cluster.Caller, _ none) (*status, error) {
	err := t.node.Sync(ctx)
	s := &status{Node: t.node.Name(), Counts: t.node.Counts()}
	for _, m := range t.node.Members() {
		s.Nodes = append(s.Nodes, member{m, claim.NodesOf(t.node.Actors()).Slow(m.ID)})
	}
	return s, err
}

type drainParams struct {
	Node string `json:"node"`
	Undo bool   `json:"undo"`
}

func (t *Tokens) drain(ctx context.Context, _ *cluster.Caller, p drainParams) (*none, error) {
	return nil, t.node.Drain(ctx, p.Node, !p.Undo)
}

type removeParams struct {
	Node string `json:"node"`
}

func (t *Tokens) remove(ctx context.Context, _ *cluster.Caller, p removeParams) (*none, error) {
	if err := t.node.Remove(ctx, p.Node); err != nil || p.Node == t.node.Name() || p.Node == t.node.ID() {
		return nil, err
	}
	return nil, t.Enrol(ctx)
}

// Enrol makes this node's system token good on every node, and revokes those of
// nodes that are no longer members. The node must have a majority.
func (t *Tokens) Enrol(ctx context.Context) error {
	var b cluster.Batch
	own := cluster.Key{Table: systemTable, Owner: address, Name: t.node.ID()}
	passes := t.stored.All()
	members := t.node.Members()
	for key := range passes {
		if key.Table == systemTable && !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == key.Name }) {
			b.Delete(key)
		}
	}
	if stored := passes[own]; stored == nil || stored.digest != t.system.digest {
		put(&b, own, t.system.Caller, t.system.digest)
	}
	if err := t.node.Write(ctx, &b); err != nil {
		return err
	}
	t.node.Settle(ctx)
	return nil
}
