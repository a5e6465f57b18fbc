package items

import (
	"iter"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// visible yields the stations of the robots in a caller's grant, in order.
func (s *service) visible(caller *cluster.Caller) iter.Seq[*station] {
	return func(yield func(*station) bool) {
		for _, name := range s.Robots.Names() {
			if st := s.station(name); st.robot != nil && line.MayUse(caller, "robot", name) == nil && !yield(st) {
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
	for st := range s.visible(t.Caller) {
		passed := s.index.Passed(st.ready.Selection, st.robot.Event)
		at := step{
			Name: st.name, Event: st.robot.Event, Trigger: st.robot.Trigger, Paused: st.robot.Paused, Stranded: st.stranded,
			Waiting: st.ready.Len(), Working: len(st.leases), Done: passed[engine.OutcomeSuccess], Failed: passed[engine.OutcomeFailure],
		}
		for id := range st.leases {
			if st.ready.Has(id) {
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
	for st := range s.visible(caller) {
		switch outcome := st.ready.Passed(d.id, d.state, st.robot.Event); {
		case st.leases[d.id] != nil:
			stands[st.name] = "working"
		case st.ready.Has(d.id):
			stands[st.name] = "waiting"
		case outcome == engine.OutcomeSuccess:
			stands[st.name] = "done"
		case outcome == engine.OutcomeFailure:
			stands[st.name] = "failed"
		}
	}
	return stands
}
