package bridge

import (
	"context"
	"fmt"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/broker"
)

// Mosquitto names each of its bridges, by the client id that this has at its far
// end, in a retained message. It does so again whenever the bridge connects.
const (
	announcements   = "$SYS/broker/connection/+/state"
	maxTheirBridges = 64
	maxClientID     = 256
)

// announced returns the client id in the topic of an announcement.
func announced(topic string) (clientID string, ok bool) {
	if !(cluster.Grant{announcements}).Covers(topic) {
		return "", false
	}
	clientID = strings.Split(topic, "/")[3]
	return clientID, len(clientID) <= maxClientID
}

// sessionOf takes each caller that has a name for one with a token.
func sessionOf(caller, clientID string) string {
	return broker.SessionKey(caller, caller == "anonymous", clientID)
}

func (b *Back) session() string {
	if b == nil || *b == (Back{}) {
		return ""
	}
	return sessionOf(b.User, b.ClientID)
}

// followClaims notes the sessions that connect, to any node. A clean one leaves
// no other trace.
func (s *Service) followClaims() {
	s.claims, _ = lru.New[string, struct{}](4096) // fails only for a size below 1
	broker.FollowClaims(s.node, func(key string) { s.claims.Add(key, struct{}{}) })
}

// learn records a bridge of the other broker, and its session if it has one here.
func (b *bridge) learn(ctx context.Context, clientID string) error {
	session, err := b.findSession(ctx, clientID)
	if err != nil {
		return fmt.Errorf("cannot look for a bridge back: %w", err)
	}
	return b.update(ctx, b.Name, func(r *record) {
		if !slices.Contains(r.TheirBridges, clientID) {
			r.TheirBridges = append(r.TheirBridges[max(0, len(r.TheirBridges)+1-maxTheirBridges):], clientID)
		}
		if session != "" {
			r.WayBack = session
		}
	})
}

// findSession tries a client id with each caller. It returns "" if none has used it.
func (s *Service) findSession(ctx context.Context, clientID string) (stored string, _ error) {
	callers, err := s.callers(ctx)
	if err != nil {
		return "", err
	}
	for _, caller := range callers {
		route := &cluster.Route{Owner: sessionOf(caller.ID, clientID)}
		if s.claims.Contains(route.Owner) {
			return route.Owner, nil
		}
		if err := s.node.LoadRoute(route); err != nil {
			return "", err
		}
		if len(route.Filters) > 0 {
			stored = route.Owner
		}
	}
	return stored, nil
}

func (s *Service) callers(ctx context.Context) ([]cluster.Caller, error) {
	header, _ := cluster.Stamp(address, "", "") // fails only for a given id
	response := s.node.Call(ctx, &cluster.Request{Header: header, Caller: cluster.Caller{ID: address, Role: cluster.System}, Address: "service/cluster", Name: "token_list"})
	var list struct {
		Tokens []cluster.Caller `json:"tokens"`
	}
	if err := response.Err(); err != nil {
		return nil, err
	}
	err := cluster.Decode("the tokens", response.JSON, &list, false)
	return append(list.Tokens, cluster.Caller{ID: "system"}, cluster.Caller{ID: "anonymous"}), err
}
