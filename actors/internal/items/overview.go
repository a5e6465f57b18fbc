package items

import (
	"iter"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// visible yields the workloads of the robots in a caller's grant, in order.
func (s *service) visible(caller *cluster.Caller) iter.Seq[*workload] {
	return func(yield func(*workload) bool) {
		for _, name := range s.Robots.Names() {
			if w := s.workload(name); w.robot != nil && line.MayUse(caller, "robot", name) == nil && !yield(w) {
				return
			}
		}
	}
}

type step struct {
	Name    string             `json:"name"`
	Event   string             `json:"event"`
	Trigger engine.ItemTrigger `json:"trigger"`
	Paused  bool               `json:"paused"`
	// Stranded says that no node that is up has the robot's labels.
	Stranded bool `json:"stranded"`

	Waiting int `json:"waiting"`
	Working int `json:"working"`
	Done    int `json:"done"`
	Failed  int `json:"failed"`
}

type overview struct {
	Robots []step `json:"robots"`
}

// steps counts the items at each robot.
func (s *service) steps(t *cluster.Turn, _ none) (*overview, error) {
	all := new(overview)
	for w := range s.visible(t.Caller) {
		passed := s.index.Passed(w.ready.Selection, w.robot.Event)
		at := step{
			Name: w.name, Event: w.robot.Event, Trigger: w.robot.Trigger, Paused: w.robot.Paused, Stranded: w.stranded,
			Waiting: w.ready.Len(), Working: len(w.leases), Done: passed[engine.OutcomeSuccess], Failed: passed[engine.OutcomeFailure],
		}
		for id := range w.leases {
			if w.ready.Has(id) {
				at.Waiting--
			}
		}
		all.Robots = append(all.Robots, at)
	}
	return all, nil
}

// progress says where an item stands with each robot that it has reached.
func (s *service) progress(caller *cluster.Caller, d *draft) map[string]string {
	stands := make(map[string]string)
	for w := range s.visible(caller) {
		switch outcome := w.ready.Passed(d.id, d.state, w.robot.Event); {
		case w.leases[d.id] != nil:
			stands[w.name] = "working"
		case w.ready.Has(d.id):
			stands[w.name] = "waiting"
		case outcome == engine.OutcomeSuccess:
			stands[w.name] = "done"
		case outcome == engine.OutcomeFailure:
			stands[w.name] = "failed"
		}
	}
	return stands
}
