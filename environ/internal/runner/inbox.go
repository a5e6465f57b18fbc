package runner

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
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

	cursor  queue.Cursor
	fetched int // how many stored messages are jobs
	empty   bool
	// live and liveBytes are the live messages that have yet to be handled. The goroutines
	// of the bus add to them.
	live, liveBytes atomic.Int64
}

// The messages of the inbox.
type (
	heard             struct{ cluster.Delivery }
	inboxGrew         struct{}
	inheritanceLapsed struct{ instance *instance }
)

const (
	maxFilters = 1000
	maxFetched = 32
	maxLive    = 8 << 20
	// inheritFor is how long a new instance is online before its inherited filters lapse.
	inheritFor = 5 * time.Second
)

func (a *actor) subscribe(filter string) error {
	caller := a.record.Caller()
	switch err := caller.MaySubscribe(filter); {
	case err != nil || slices.Contains(a.inbox.filters, filter):
		return err
	case strings.HasPrefix(filter, "$share/"):
		return cluster.Failf(cluster.StatusInvalid, "an aktor cannot share the subscription %s", filter)
	case len(a.inbox.filters) == maxFilters:
		return cluster.Failf(cluster.StatusTooLarge, "an aktor may have %d subscriptions", maxFilters)
	}
	a.inbox.filters, a.stage.resubscribe = append(a.inbox.filters, filter), true
	a.unpark()
	if a.record.Spec.Language() != registry.Process && !strings.HasPrefix(filter, "$") {
		a.stage.retained = append(a.stage.retained, filter)
	}
	return nil
}

func (a *actor) unsubscribe(filter string) {
	is := func(other string) bool { return other == filter }
	a.inbox.filters, a.inbox.inherited, a.stage.resubscribe = slices.DeleteFunc(a.inbox.filters, is), slices.DeleteFunc(a.inbox.inherited, is), true
}

// inherit keeps the stored subscriptions for a new instance, until it renews them.
func (a *actor) inherit() {
	route := cluster.Route{Owner: a.record.ID}
	if err := a.Node.LoadRoute(&route); err != nil {
		a.note("cannot read the subscriptions: " + err.Error())
	}
	a.inbox.filters, a.inbox.inherited = nil, nil
	for _, f := range route.Filters {
		a.inbox.inherited = append(a.inbox.inherited, f.Topic)
	}
}

// disinherit ends the subscriptions that the instance has not renewed.
func (a *actor) disinherit(i *instance) {
	if !a.hosts(i) {
		return
	}
	var b cluster.Batch
	lapsed := slices.ContainsFunc(a.inbox.inherited, func(filter string) bool { return !slices.Contains(a.inbox.filters, filter) })
	if a.inbox.inherited = nil; lapsed {
		a.listen(&b)
		a.write(&b, func(error) {})
	}
	a.unpark()
}

// park reports whether a message is to wait for a subscription.
func (in *inbox) park(j *job) bool {
	waits := len(j.call.Filters) == 0 && matching(in.inherited, j.call.Topic) != nil
	if waits {
		in.parked = append(in.parked, j)
	}
	return waits
}

func (a *actor) unpark() {
	if len(a.inbox.parked) > 0 {
		a.queue, a.inbox.parked = append(a.inbox.parked, a.queue...), nil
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
func (a *actor) listen(b *cluster.Batch) {
	route := cluster.Route{Owner: a.record.ID, Reader: a.record.Caller(), Hosted: true}
	for _, filter := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.inbox.filters, a.inbox.inherited)))) {
		route.Filters = append(route.Filters, cluster.Filter{Topic: filter, QoS: 1})
	}
	route.Save(b)
	wanted := slices.DeleteFunc(slices.Clone(a.inbox.filters), func(filter string) bool {
		return a.record.Spec.Language() == registry.Process || strings.HasPrefix(filter, "$")
	})
	if a.inbox.listener == nil && len(wanted) > 0 {
		a.inbox.listener = a.Node.Listen(cluster.Listening{Reader: a.record.Caller(), Inboxed: true, Deliver: a.offerLive})
	}
	for _, filter := range a.inbox.listening {
		if !slices.Contains(wanted, filter) {
			a.inbox.listener.Remove(filter)
		}
	}
	for _, filter := range wanted {
		a.inbox.listener.Add(cluster.Filter{Topic: filter, QoS: 1})
	}
	a.inbox.listening = wanted
}

// close counts the live messages that are lost.
func (in *inbox) close(node *cluster.Node) {
	if in.listener != nil {
		in.listener.Close()
	}
	for range in.live.Load() {
		node.Drop()
	}
}

func (in *inbox) countLive(messages int64, payload []byte) {
	in.live.Add(messages)
	in.liveBytes.Add(messages * int64(actCost+len(payload)))
}

// offerLive is called beside the actor.
func (a *actor) offerLive(delivery cluster.Delivery) {
	// A copy of a request or a response is for watchers, and the aktor has the real one.
	if kind, _, _ := cluster.ParseTopic(delivery.Topic); kind == cluster.RequestTopic || kind == cluster.ResponseTopic {
		return
	}
	if a.inbox.liveBytes.Load() > maxLive {
		a.Node.Drop()
		return
	}
	a.inbox.countLive(1, delivery.Message.Payload)
	delivery.Correlator, delivery.Trail = delivery.Message.Header.Correlator, delivery.Message.Header.Trail
	a.self.Tell(heard{delivery})
}

// replay has the retained messages of new filters delivered.
func (a *actor) replay(filters []string) {
	if len(filters) == 0 {
		return
	}
	reader := a.record.Caller()
	a.self.Go(func(ctx context.Context) supervise.Message {
		for _, filter := range filters {
			err := a.Node.Retained(ctx, &reader, filter, func(m *cluster.Message) error {
				a.offerLive(cluster.Delivery{Message: m, Topic: m.Topic})
				return nil
			})
			if err != nil && ctx.Err() == nil {
				a.note("cannot read the retained messages of " + filter + ": " + err.Error())
			}
		}
		return nil
	})
}

func messageJob(d cluster.Delivery) *job {
	return &job{call: guest.Call{
		Topic: d.Topic, Source: d.Message.Topic, Body: d.Message.Payload,
		Cause: guest.Cause{Correlator: d.Correlator, Trail: d.Trail},
	}}
}

// fetch makes jobs of the next stored messages, a few at a time.
func (a *actor) fetch() {
	for in := &a.inbox; a.serving && !in.empty && in.fetched <= maxFetched/2; {
		entries, more, err := in.cursor.Next(queue.Size{Entries: maxFetched - in.fetched})
		if err != nil {
			return // the next turn tries again
		}
		in.empty = !more
		for _, e := range entries {
			a.enqueueStored(e)
		}
		a.attempt(nil)
	}
}

func (a *actor) enqueueStored(e queue.Entry) {
	if err := a.self.Attempt(e.Name); err != nil {
		var b cluster.Batch
		b.Delete(e.Key)
		a.write(&b, func(error) {})
		a.note("giving up on a message in the inbox: " + err.Error())
		return
	}
	var d cluster.Delivery
	if err := json.Unmarshal(e.Data, &d); err != nil {
		a.note("cannot read a message in the inbox: " + err.Error())
		return
	}
	j := messageJob(d)
	j.stored = e.Name
	a.queue = append(a.queue, j)
	a.inbox.fetched++
}

// remove adds to a batch that a job is done with.
func (in *inbox) remove(b *cluster.Batch, j *job) {
	if j.stored != "" {
		in.fetched--
		b.Delete(cluster.Key{Table: in.cursor.Table, Owner: in.cursor.Owner, Name: j.stored})
	}
}
