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

func (k *keeper) note(change func(*activity)) {
	k.activityMu.Lock()
	defer k.activityMu.Unlock()
	change(&k.activity)
}

func (k *keeper) enter(s phase) {
	k.note(func(a *activity) {
		if a.State != s {
			a.State, a.Since = s, time.Now().UTC()
		}
	})
}

// report shows an error in the status, and logs it unless it is the last one
// over again. Its text may be the other broker's.
func (k *keeper) report(what string, err error) {
	text := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.500s", err))
	again := false
	k.note(func(a *activity) {
		again = a.LastError == text && a.LastErrorAt.After(a.Since)
		a.LastError, a.LastErrorAt = text, time.Now().UTC()
	})
	if !again {
		k.log.Warn(what, zap.String("reason", text))
	}
}

// refuse notes a message that will never cross.
func (k *keeper) refuse(topic string, why error) {
	k.note(func(a *activity) { a.Refused++ })
	k.report("a message cannot cross a bridge", fmt.Errorf("a message on %.200q was refused: %w", topic, why))
}

func (k *keeper) current() (now activity) {
	k.note(func(a *activity) { now = *a })
	return now
}

func (s *Service) activityOf(_ context.Context, name string) (activity, error) {
	if k := s.keepers[name]; k != nil {
		return k.current(), nil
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
	names, members := s.names(), s.node.Members()
	out := &listing{make([]view, len(names))}
	var asking sync.WaitGroup
	defer asking.Wait()
	for i, name := range names {
		r, v := s.recordOf(name), &out.Bridges[i]
		*v = view{Name: name, URL: r.URL, In: r.In, Out: r.Out, activity: activity{State: waiting}}
		v.Backlog, v.BacklogBytes = s.backlogs.Of(name)
		var err error
		if v.Dropped, err = s.droppedBy(name); err != nil {
			return nil, err
		}
		if holder, ok := r.Holder.in(members); ok {
			asking.Go(func() {
				there, err := s.ask(ctx, holder.ID, name)
				if err != nil {
					there.LastError, there.LastErrorAt = "its node does not answer: "+err.Error(), time.Now().UTC()
				}
				there.State = cmp.Or(there.State, waiting)
				v.Node, v.activity = holder.Name, there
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
	count, _ := s.backlogs.Of(p.Name)
	var b cluster.Batch
	if !p.Oldest {
		b.Clear(backlogTable, p.Name)
	} else if err := s.node.Scan(cluster.Key{Table: backlogTable, Owner: p.Name}, "", func(key cluster.Key, _ []byte) bool {
		b.Delete(key)
		count = 1
		return false
	}); err != nil {
		return nil, err
	}
	if err := s.node.Write(ctx, &b); err != nil {
		return nil, err
	}
	return &discarded{count}, s.withdraw(ctx)
}
