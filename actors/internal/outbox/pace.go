package outbox

import (
	"slices"
	"sync"
	"time"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

// pacer keeps the letters that have an interval from following each other too
// closely. An interval starts with a success, so the location cannot decide: a
// letter that waits behind a failing one is needed only if that never arrives.
type pacer struct {
	paces    map[string]letter.Pace // by the name of the letter
	underWay map[cluster.Key]bool
	unsaved  sync.Map // of a cluster.Key, the time of a success that the store may not show yet
}

// take returns the letters of a lane to try now, which may be none. A letter
// with an interval goes alone, or is dropped.
func (o *outbox) take(t *cluster.Turn, l *lane) []string {
	for range window {
		if len(l.names) == 0 {
			delete(o.lanes, l.destination)
			return nil
		}
		head := l.names[0]
		switch pace, paced := o.paces[head]; {
		case !paced:
			names := l.next()
			if i := slices.IndexFunc(names, o.paced); i >= 0 {
				return names[:i]
			}
			return names
		case o.underWay[pace.Key]: // in another lane, whose end brings this one up again
			return nil
		case !o.tooSoon(pace):
			return []string{head}
		}
		o.remove(t, head)
		l.replaceHead(1, nil)
	}
	t.Alarm(time.Now())
	return nil
}

func (p *pacer) paced(name string) bool {
	_, ok := p.paces[name]
	return ok
}

// mark notes that an attempt at a letter begins or ends.
func (p *pacer) mark(name string, begins bool) {
	if pace, ok := p.paces[name]; ok && begins {
		p.underWay[pace.Key] = true
	} else if ok {
		delete(p.underWay, pace.Key)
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
