package robot

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// robot is the actor. Its own lock is the lease of its partition: it runs on one
// node at a time, and the store refuses the writes of one that has lost it.
type robot struct {
	*shared
	name     string
	record   *line.Record // nil if it is not defined
	declared digests
	// claiming says that a claim is under way, and again that it may be out of date.
	claiming, again bool
}

func (s *shared) open(name string) (cluster.Actor, error) {
	r := &robot{shared: s, name: name, declared: make(digests)}
	if err := load(s.node, line.RobotKey(name), &r.record); err != nil {
		return nil, err
	}
	return r, load(s.node, declaredKey(name), &r.declared)
}

func load[T any](node *cluster.Node, key cluster.Key, into *T) error {
	data, err := node.Get(key)
	if data == nil {
		return err
	}
	return json.Unmarshal(data, into)
}

// IdleFor implements cluster.Actor.
func (r *robot) IdleFor() time.Duration {
	if r.record == nil {
		return time.Second
	}
	return 5 * time.Minute
}

// askAgain is the pause after a request that could not be served.
var askAgain = retry.Every(50 * time.Millisecond)

// lookForNodesEvery is how often a stranded robot looks for a node with its labels.
const lookForNodesEvery = time.Second

// Wake claims items. The item service wakes the robot when some are ready, and so does
// a change of its definition. The alarm is its poll.
func (r *robot) Wake(t *cluster.Turn) error {
	if r.again = r.claiming; r.claiming {
		return nil
	}
	known := r.Robots.Get(r.name)
	claim := line.Claim{Robot: r.name, Revision: known.Revision()}
	if known != nil && !known.Paused {
		claim.Nodes = r.workplaces(known.Labels)
		t.Alarm(time.Now().Add(known.Poll))
	}
	r.claiming = t.Go(func(ctx context.Context) func(*cluster.Turn) {
		claimed, err := call.Ask[line.Claimed](ctx, r.target(r.name, line.OpClaim), claim)
		if err != nil {
			retry.Sleep(ctx, askAgain.Max)
		}
		return func(t *cluster.Turn) { r.claimed(t, claim, claimed, err) }
	})
	return nil
}

func (r *robot) claimed(t *cluster.Turn, claim line.Claim, answer line.Claimed, err error) {
	r.claiming = false
	switch {
	case err != nil || r.again:
		_ = r.Wake(t) // which never fails
	case answer.Stranded:
		t.Alarm(time.Now().Add(lookForNodesEvery))
	case r.record == nil && claim.Revision == "": // its locks are void, so it need not wake again
		t.Batch.Delete(cluster.Key{Table: line.WakeTable, Owner: r.name})
	}
}

// workplaces returns the nodes that have some labels, or for nil this one. Slow ones
// count only if there is no other. They are shuffled, since the first of those with
// equal loads gets an item.
func (r *robot) workplaces(labels map[string]string) (nodes []string) {
	if labels == nil {
		return []string{r.node.ID()}
	}
	for _, m := range r.node.Members() {
		if m.Up() && !m.Draining && carries(m, labels) {
			nodes = append(nodes, m.ID)
		}
	}
	if quick := slices.DeleteFunc(slices.Clone(nodes), claim.NodesOf(r.node.Actors()).Slow); len(quick) > 0 {
		nodes = quick
	}
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return nodes
}

func carries(m cluster.Member, labels map[string]string) bool {
	for name, want := range labels {
		if have, ok := m.Labels[name]; !ok || have != want {
			return false
		}
	}
	return true
}
