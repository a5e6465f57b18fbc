package desk

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// inbox is the aktor's subscriptions. Events, and messages of QoS 1 and 2, gather
// in the store, whichever node takes them, and each leaves it in the commit of
// its handler. The rest comes live.
type inbox struct {
	filters   []string
	listener  *cluster.Listener
	listening []string
	// inherited are the filters of the instance before, and parked the messages that
	// are only for those. An aktor may subscribe a while after it has come online.
	inherited []string
	parked    []*job

	after   string // the name of the last one fetched
	fetched int    // how many are jobs
	empty   bool
}

const (
	maxFilters = 1000
	maxFetched = 32
	maxLive    = 8 << 20
	// inheritFor is how long a new instance is online before its inherited filters lapse.
	inheritFor = 5 * time.Second
)

func (c *clerk) subscribe(filter string) error {
	caller := c.record.Caller()
	switch err := caller.MaySubscribe(filter); {
	case err != nil || slices.Contains(c.inbox.filters, filter):
		return err
	case strings.HasPrefix(filter, "$share/"):
		return cluster.Failf(cluster.StatusInvalid, "an aktor cannot share the subscription %s", filter)
	case len(c.inbox.filters) == maxFilters:
		return cluster.Failf(cluster.StatusTooLarge, "an aktor may have %d subscriptions", maxFilters)
	}
	c.inbox.filters, c.stage.resubscribe = append(c.inbox.filters, filter), true
	c.unpark()
	if c.record.Spec.Language() != registry.Process && !strings.HasPrefix(filter, "$") {
		c.stage.retained = append(c.stage.retained, filter)
	}
	return nil
}

func (c *clerk) unsubscribe(filter string) {
	is := func(other string) bool { return other == filter }
	c.inbox.filters, c.inbox.inherited, c.stage.resubscribe = slices.DeleteFunc(c.inbox.filters, is), slices.DeleteFunc(c.inbox.inherited, is), true
}

// inherit is for a new instance.
func (c *clerk) inherit() {
	route := cluster.Route{Owner: c.record.ID}
	if err := c.Node.LoadRoute(&route); err != nil {
		c.desk.log.Write("troupe", "cannot read the subscriptions: "+err.Error())
	}
	c.inbox.filters, c.inbox.inherited = nil, nil
	for _, f := range route.Filters {
		c.inbox.inherited = append(c.inbox.inherited, f.Topic)
	}
}

// disinherit ends the subscriptions that the instance has not renewed.
func (c *clerk) disinherit() {
	var b cluster.Batch
	lapsed := slices.ContainsFunc(c.inbox.inherited, func(filter string) bool { return !slices.Contains(c.inbox.filters, filter) })
	if c.inbox.inherited = nil; lapsed {
		c.listen(&b)
		c.follow(&b, func(error) {})
	}
	c.unpark()
}

// park reports whether a message is to wait for a subscription.
func (in *inbox) park(j *job) bool {
	waits := len(j.call.Filters) == 0 && matching(in.inherited, j.call.Topic) != nil
	if waits {
		in.parked = append(in.parked, j)
	}
	return waits
}

func (c *clerk) unpark() {
	if len(c.inbox.parked) > 0 {
		c.queue, c.inbox.parked = append(c.inbox.parked, c.queue...), nil
	}
}

func matching(among []string, topic string) (filters []string) {
	for _, filter := range among {
		if (cluster.Grant{filter}).Covers(topic) {
			filters = append(filters, filter)
		}
	}
	return filters
}

// listen puts the filters into effect. A process has listeners of its own.
func (c *clerk) listen(b *cluster.Batch) {
	route := cluster.Route{Owner: c.record.ID, Reader: c.record.Caller(), Hosted: true}
	for _, filter := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.inbox.filters, c.inbox.inherited)))) {
		route.Filters = append(route.Filters, cluster.Filter{Topic: filter, QoS: 1})
	}
	route.Save(b)
	wanted := slices.DeleteFunc(slices.Clone(c.inbox.filters), func(filter string) bool {
		return c.record.Spec.Language() == registry.Process || strings.HasPrefix(filter, "$")
	})
	if c.inbox.listener == nil && len(wanted) > 0 {
		desk, node := c.desk, c.Node
		c.inbox.listener = node.Listen(cluster.Listening{Reader: c.record.Caller(), Inboxed: true, Deliver: func(d cluster.Delivery) { desk.offerLive(node, d) }})
	}
	for _, filter := range c.inbox.listening {
		if !slices.Contains(wanted, filter) {
			c.inbox.listener.Remove(filter)
		}
	}
	for _, filter := range wanted {
		c.inbox.listener.Add(cluster.Filter{Topic: filter, QoS: 1})
	}
	c.inbox.listening = wanted
}

func (in *inbox) close() {
	if in.listener != nil {
		in.listener.Close()
	}
}

func liveCost(payload []byte) int64 { return int64(actCost + len(payload)) }

func (d *Desk) offerLive(node *cluster.Node, delivery cluster.Delivery) {
	// A copy of a request or a response is for watchers, and the aktor has the real one.
	if kind, _, _ := cluster.ParseTopic(delivery.Topic); kind == cluster.RequestTopic || kind == cluster.ResponseTopic {
		return
	}
	if d.live.Load() > maxLive {
		node.Drop()
		return
	}
	d.live.Add(liveCost(delivery.Message.Payload))
	delivery.Correlator, delivery.Trail = delivery.Message.Header.Correlator, delivery.Message.Header.Trail
	send(d, heard{delivery})
}

// replay has the retained messages of new filters delivered.
func (c *clerk) replay(filters []string) {
	if len(filters) == 0 {
		return
	}
	desk, node, reader := c.desk, c.Node, c.record.Caller()
	go func() {
		for _, filter := range filters {
			err := node.Retained(context.Background(), &reader, filter, func(m *cluster.Message) error {
				desk.offerLive(node, cluster.Delivery{Message: m, Topic: m.Topic})
				return nil
			})
			if err != nil {
				desk.log.Write("troupe", "cannot read the retained messages of "+filter+": "+err.Error())
			}
		}
	}()
}

func messageJob(d cluster.Delivery) *job {
	return &job{call: guest.Call{
		Topic: d.Topic, Source: d.Message.Topic, Body: d.Message.Payload,
		Cause: guest.Cause{Correlator: d.Correlator, Trail: d.Trail},
	}}
}

func (c *clerk) hear(d cluster.Delivery) { c.queue = append(c.queue, messageJob(d)) }

// fetch makes jobs of the next stored messages, a few at a time.
func (c *clerk) fetch() {
	if c.inbox.empty || c.inbox.fetched > maxFetched/2 {
		return
	}
	err := c.Node.Scan(cluster.Key{Table: cluster.InboxTable, Owner: c.record.ID}, c.inbox.after, func(key cluster.Key, data []byte) bool {
		var d cluster.Delivery
		c.inbox.after = key.Name
		if err := json.Unmarshal(data, &d); err != nil {
			c.desk.log.Write("troupe", "cannot read a message in the inbox: "+err.Error())
			return true
		}
		j := messageJob(d)
		j.stored, c.queue, c.inbox.fetched = key.Name, append(c.queue, j), c.inbox.fetched+1
		return c.inbox.fetched < maxFetched
	})
	c.inbox.empty = err == nil && c.inbox.fetched < maxFetched
}

// remove adds to a batch that a job is done with.
func (in *inbox) remove(b *cluster.Batch, id string, j *job) {
	if j.stored != "" {
		in.fetched--
		b.Delete(cluster.Key{Table: cluster.InboxTable, Owner: id, Name: j.stored})
	}
}
