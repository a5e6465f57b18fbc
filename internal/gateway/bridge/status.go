package bridge

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

type phase string

const (
	connected  phase = "connected"
	connecting phase = "connecting"
	waiting    phase = "waiting" // for a node to run it
	removed    phase = "removed" // from every configuration
)

// activity is what a bridge has done on one node, since that started.
type activity struct {
	State       phase     `json:"state"`
	Since       time.Time `json:"since,omitzero"`
	Received    int64     `json:"received"`
	Sent        int64     `json:"sent"`
	Refused     int64     `json:"refused"`
	Skipped     int64     `json:"skipped"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
}

func (b *bridge) note(change func(*activity)) {
	b.activityMu.Lock()
	defer b.activityMu.Unlock()
	change(&b.activity)
}

func (b *bridge) enter(s phase) {
	b.note(func(a *activity) {
		if a.State != s {
			a.State, a.Since = s, time.Now().UTC()
		}
	})
}

// report shows an error in the status, and logs it unless it is the last one
// over again. Its text may be the other broker's.
func (b *bridge) report(what string, err error) {
	text := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.500s", err))
	again := false
	b.note(func(a *activity) {
		again = a.LastError == text && a.LastErrorAt.After(a.Since)
		a.LastError, a.LastErrorAt = text, time.Now().UTC()
	})
	if !again {
		b.log.Warn(what, zap.String("reason", text))
	}
}

// refuse notes a message that will never cross.
func (b *bridge) refuse(topic string, why error) {
	b.note(func(a *activity) { a.Refused++ })
	b.report("a message cannot cross a bridge", fmt.Errorf("a message on %.200q was refused: %w", topic, why))
}

func (b *bridge) current() (now activity) {
	b.note(func(a *activity) { now = *a })
	return now
}

func (s *Service) activityOf(_ context.Context, name string) (activity, error) {
	if b := s.bridges[name]; b != nil {
		return b.current(), nil
	}
	return activity{}, nil
}

type view struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	Node string `json:"node,omitempty"`
	activity
	Backlog      int      `json:"backlog"`
	BacklogBytes int      `json:"backlog_bytes"`
	Dropped      uint64   `json:"dropped"`
	In           Mappings `json:"in"`
	Out          Mappings `json:"out"`
}

type listing struct {
	Bridges []view `json:"bridges"`
}

// status answers from what this node knows, even if it is cut off.
func (s *Service) status(ctx context.Context, _ *cluster.Caller, _ struct{}) (*listing, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	names := s.names()
	out := &listing{make([]view, len(names))}
	var asking sync.WaitGroup
	defer asking.Wait()
	for i, name := range names {
		r, v := s.recordOf(name), &out.Bridges[i]
		*v = view{Name: name, URL: r.URL, In: r.In, Out: r.Out, activity: activity{State: waiting}}
		size := s.backlogs.Size(name)
		v.Backlog, v.BacklogBytes = size.Entries, size.Bytes
		var err error
		if v.Dropped, err = s.droppedBy(name); err != nil {
			return nil, err
		}
		if s.nodes.Alive(r.Holder) {
			asking.Go(func() {
				there, err := s.ask(ctx, r.Holder.Node, name)
				if err != nil {
					there.LastError, there.LastErrorAt = "its node does not answer: "+err.Error(), time.Now().UTC()
				}
				there.State = cmp.Or(there.State, waiting)
				v.Node, v.activity = s.member(r.Holder.Node).Name, there
			})
		} else if len(r.Nodes) == 0 {
			v.State = removed
		}
	}
	return out, nil
}

type discardParams struct {
	Name string `json:"name"`
	// Oldest spares all but one message.
	Oldest bool `json:"oldest"`
}

type discarded struct {
	Count int `json:"count"`
}

// discard empties a backlog. That is the end of a bridge which was removed.
func (s *Service) discard(ctx context.Context, _ *cluster.Caller, p discardParams) (*discarded, error) {
	if err := s.node.Sync(ctx); err != nil {
		return nil, err
	}
	if s.recordOf(p.Name).ID == "" {
		return nil, cluster.Failf(cluster.StatusNotFound, "params.name: there is no bridge %q; the bridges are: %s", p.Name, cmp.Or(strings.Join(s.names(), ", "), "none"))
	}
	count := s.backlogs.Size(p.Name).Entries
	var b cluster.Batch
	if !p.Oldest {
		b.Clear(backlogTable, p.Name)
	} else {
		oldest, _, err := new(s.backlogs.Cursor(p.Name)).Next(queue.Size{Entries: 1})
		if err != nil {
			return nil, err
		}
		if count = len(oldest); count > 0 {
			b.Delete(oldest[0].Key)
		}
	}
	if err := s.node.Write(ctx, &b); err != nil {
		return nil, err
	}
	return &discarded{count}, s.withdraw(ctx)
}
