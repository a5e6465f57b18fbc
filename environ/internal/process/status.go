package process

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/unit"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// pulse is what shows that a process is well.
type pulse struct {
	// online is closed by its first status.
	online chan struct{}
	// every is the time between heartbeats that it has promised, or zero.
	every atomic.Int64
	beats atomic.Int64
	// served says that it has been seen to subscribe to its requests.
	served atomic.Bool
}

const (
	watchEvery = 100 * time.Millisecond
	// mayMiss is how many heartbeats in a row make a fault.
	mayMiss = 3
	// mayVanish is how long a process that has served may be without a subscription.
	// One that hangs gets there once MQTT's keep-alive has dropped it.
	mayVanish = 10 * time.Second
)

func (i *instance) listen() {
	p := &i.pulse
	p.online = make(chan struct{})
	listener := i.node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) {
		var event struct {
			Params struct {
				Status    string      `json:"status"`
				Heartbeat unit.Millis `json:"heartbeat"`
			} `json:"params"`
		}
		_ = cluster.Decode("payload", d.Message.Payload, &event, false) // what it cannot read stays empty
		if event.Params.Status != guest.Online {
			return
		}
		p.every.CompareAndSwap(0, int64(event.Params.Heartbeat.Duration()))
		if p.beats.Add(1) == 1 {
			close(p.online)
		}
	}})
	listener.Add(cluster.Filter{Topic: i.id + "/:event/" + guest.StatusEvent})
	context.AfterFunc(i.ctx, listener.Close)
}

// watch counts in its own rounds, and only in those in which the node works, so
// that a process is not blamed for a pause of its node.
func (i *instance) watch() {
	select {
	case <-i.pulse.online:
	case <-i.ctx.Done():
		return
	}
	known := i.learn(nil)
	i.host.Online()
	var beats int64
	var silent, absent time.Duration
	for retry.Sleep(i.ctx, watchEvery) {
		known = i.learn(known)
		if latest := i.pulse.beats.Load(); latest != beats || !i.node.Leased() {
			beats, silent = latest, 0
		}
		if !i.pulse.served.Load() || i.serves("") || !i.node.Leased() {
			absent = 0
		}
		silent, absent = silent+watchEvery, absent+watchEvery
		if every := time.Duration(i.pulse.every.Load()); every > 0 && silent > mayMiss*every+watchEvery {
			i.stop(fmt.Errorf("it missed %d status heartbeats, which are due every %s", mayMiss, every))
		} else if absent > mayVanish {
			i.stop(fmt.Errorf("it has not listened for requests for %s", mayVanish))
		}
	}
}

// learn has the events kept in the inbox whose type the process subscribes to, so
// that it misses none while it restarts.
func (i *instance) learn(known []string) []string {
	before := len(known)
	for _, filter := range i.node.Filters(i.id) {
		if _, ok := cluster.TypeNamedBy(filter); ok && !strings.HasPrefix(filter, "$share/") && !slices.Contains(known, filter) {
			known = append(known, filter)
			i.host.Do(guest.Act{Verb: guest.Subscribe, Target: filter}, nil)
		}
	}
	if i.serves("") {
		i.pulse.served.Store(true)
	}
	if len(known) > before {
		i.host.Do(guest.Act{Verb: guest.Commit}, nil)
	}
	return known
}

// serves reports whether the process subscribes to a request, or for "" to any.
func (i *instance) serves(name string) bool {
	topic := i.id + "/:request/" + name
	return slices.ContainsFunc(i.node.Filters(i.id), func(filter string) bool {
		if group, ok := strings.CutPrefix(filter, "$share/"); ok {
			_, filter, _ = strings.Cut(group, "/")
		}
		return cluster.Grant{filter}.Covers(topic) || name == "" && strings.HasPrefix(filter, topic)
	})
}
