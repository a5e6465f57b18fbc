package location

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

type none struct{}

type subscription struct {
	Topics []string `json:"topics"`
}

const maxTopics = 1000

func (l *location) subscribe(c call, p subscription) (*subscription, error) {
	if p.Topics == nil {
		return nil, errors.New("params.topics is required; an empty list ends all subscriptions")
	}
	route, err := l.routeFor(c.Caller, p.Topics)
	if err != nil {
		return nil, err
	}
	l.setRoute(c, route)
	return &p, nil
}

// routeFor returns a route that reads no more than the caller could, and never
// requests or responses.
func (l *location) routeFor(caller *cluster.Caller, topics []string) (cluster.Route, error) {
	route := cluster.Route{Owner: l.name, Actor: Prefix + l.name}
	// The reader has no id, and so owns no address.
	route.Reader = cluster.Caller{Role: cluster.Operator, Topics: caller.Topics}
	if caller.Role == cluster.System {
		route.Reader.Topics = cluster.Grant{"#"}
	}
	if len(topics) > maxTopics {
		return route, cluster.Failf(cluster.StatusTooLarge, "topics: a location may have %d; use wildcards", maxTopics)
	}
	for _, filter := range topics {
		if err := cmp.Or(cluster.Grant{filter}.Check("topics"), route.Reader.MaySubscribe(filter)); err != nil {
			return route, err
		}
		if !strings.HasPrefix(filter, "$") && !route.Reader.Topics.Covers(filter) {
			return route, cluster.Failf(cluster.StatusUnauthorized, "topics: %s reaches beyond the topics of %s's token", filter, caller.ID)
		}
		route.Filters = append(route.Filters, cluster.Filter{Topic: filter, QoS: 1})
	}
	return route, nil
}

func (l *location) setRoute(c call, route cluster.Route) {
	l.route = route
	route.Save(&c.Batch)
}

func (l *location) topics() []string {
	topics := make([]string, len(l.route.Filters))
	for i, f := range l.route.Filters {
		topics[i] = f.Topic
	}
	return topics
}

type parentage struct {
	Parents []string `json:"parents"`
}

func (*location) inherit(c call, p parentage) (*parentage, error) {
	if p.Parents == nil {
		return nil, errors.New("params.parents is required; an empty list ends all inheritance")
	}
	if err := checkParents(p.Parents); err != nil {
		return nil, err
	}
	return orError(&p, c.SetParents(p.Parents))
}

// checkParents refuses an address in place of a name. It would be taken for an
// empty location, and nothing would be inherited.
func checkParents(names []string) error {
	for _, name := range names {
		if bare, ok := strings.CutPrefix(name, Prefix); ok {
			return fmt.Errorf("parents: %q is an address; give the name, %q", name, bare)
		}
	}
	return nil
}

type description struct {
	Topics  []string     `json:"topics"`
	Parents []string     `json:"parents"`
	Stats   engine.Stats `json:"stats"`
	// Alarms are the rules that are at the bound on their memory.
	Alarms []string `json:"alarms"`
	Usage  usage    `json:"usage"`
	// Outbox is how many of its actions are not yet delivered.
	Outbox int    `json:"outbox"`
	Node   string `json:"node"`
}

func (l *location) describe(c call, _ none) (*description, error) {
	d := &description{Topics: l.topics(), Parents: c.Parents(), Stats: l.state.Stats(), Alarms: l.state.Alarms(), Usage: l.usage, Node: l.node.Name()}
	d.Outbox = l.pending.Size(l.name).Entries
	return d, nil
}

// create is for Rulio's clients, which use it to claim a name.
func (l *location) create(c call, _ none) (*none, error) {
	if _, err := c.Fact("!.createdAt"); err == nil {
		return nil, fmt.Errorf("%s already exists", l.name)
	}
	_, err := c.AddFact("", fmt.Appendf(nil, `{"id": "", "!createdAt": %q}`, time.Now().UTC().Format(time.RFC3339Nano)))
	return nil, err
}

func (l *location) clear(c call, _ none) (*none, error) {
	c.Clear()
	c.Batch.Clear(declaredTable, l.name)
	return nil, nil
}

// delete leaves the outbox to finish: its actions were promised.
func (l *location) delete(c call, p none) (*none, error) {
	l.setRoute(c, cluster.Route{Owner: l.name, Actor: Prefix + l.name})
	return l.clear(c, p)
}
