package outbox

import (
	"sync"
	"time"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// pacer keeps the letters that have an interval from following each other too
// closely. An interval starts with a success, so the location cannot decide: a
// letter that waits behind a failing one is needed only if that never arrives.
type pacer struct {
	paces map[string]paced // by the name of the letter
	// underWay has each action and entity that is being attempted, with the deliveries of
	// other lanes that wait to learn how that ends.
	underWay map[cluster.Key][]*queue.Delivery
	unsaved  sync.Map // of a cluster.Key, the time of a success that the store may not show yet
}

type paced struct {
	letter.Pace
	actionType string
}

// keepsInterval reports whether a delivery may start. If not, it has been dropped, or
// waits for another. A letter with an interval is alone in its delivery.
func (o *outbox) keepsInterval(t *cluster.Turn, d *queue.Delivery, now time.Time) bool {
	name := d.Items[0].Name
	pace, ok := o.paces[name]
	if !ok {
		return true
	}
	if waiting, busy := o.underWay[pace.Key]; busy {
		o.underWay[pace.Key] = append(waiting, d)
		return false
	}
	if o.tooSoon(pace.Pace) {
		t.Batch.Delete(o.pending.Key(o.location, name))
		t.Batch.Delete(o.publishedKey(name))
		delete(o.paces, name)
		o.outcomes.WithLabelValues(pace.actionType, "skipped").Inc()
		o.lanes.Skip(d, now)
		return false
	}
	o.underWay[pace.Key] = nil
	return true
}

// endPace gives the deliveries that have waited for one back to their lanes.
func (o *outbox) endPace(d *queue.Delivery, now time.Time) {
	if pace, ok := o.paces[d.Items[0].Name]; ok {
		for _, waiting := range o.underWay[pace.Key] {
			o.lanes.Finish(waiting, now)
		}
		delete(o.underWay, pace.Key)
	}
}

func (o *outbox) tooSoon(pace letter.Pace) bool {
	// In this order: a success is forgotten here only once the store has it.
	at, _ := o.unsaved.Load(pace.Key)
	last, _ := at.(time.Time)
	return last.After(pace.Since) || pace.TooSoon(o.node)
}

// executed records a success of an action that leaves the cluster or has an interval.
func (o *outbox) executed(t *cluster.Turn, mail *letter.Letter, at time.Time) {
	interval := time.Duration(mail.Action.Interval) * time.Millisecond
	if interval == 0 && !mail.Outward() {
		return
	}
	key := mail.ExecutionKey()
	t.Batch.PutUntil(key, mail.Execution(at), at.Add(max(interval, o.Executions)))
	o.unsaved.Store(key, at)
	t.After(func() { o.unsaved.CompareAndDelete(key, at) })
}
