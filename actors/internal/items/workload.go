package items

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// workload is the items that are ready for one robot, and those that it has
// locked. A lease is given up only by its node, or after that must have stopped,
// so the work that goes on never exceeds the leases.
type workload struct {
	name string
	// Both are nil if the robot has been deleted.
	robot *line.Robot
	ready *engine.ItemView

	queue  []string // locked, and waiting for their turn
	queued map[string]bool
	leases map[string]*lease
	last   string // the item that was locked last

	// nodes are those of the robot's last claim, or nil if it must choose again.
	nodes  []string
	chosen time.Time
	// woken says that the robot is going to claim. stranded says that its last
	// claim had items and no nodes.
	woken, stranded bool
}

type lease struct {
	line.Lock
	expires time.Time
	// fedBack says that its work has been counted as a rerun.
	fedBack bool
}

// workload returns that of a robot, as this node now knows it.
func (s *service) workload(name string) *workload {
	w := s.workloads[name]
	if w == nil {
		w = &workload{name: name, queued: make(map[string]bool), leases: make(map[string]*lease)}
		s.workloads[name] = w
	}
	if robot := s.Robots.Get(name); robot != w.robot {
		s.index.Unwatch(w.ready)
		if w.robot, w.ready, w.nodes = robot, nil, nil; robot != nil {
			w.ready = s.index.Watch(engine.ItemSelection{Trigger: robot.Trigger, Admit: line.Admit(&robot.Rights)})
		}
	}
	return w
}

// loadWorkloads gives each lease a whole term, not knowing when it was renewed.
func (s *service) loadWorkloads() error {
	for _, name := range s.Robots.Names() {
		s.workload(name)
	}
	return s.scan(line.LockTable, func(key cluster.Key, record []byte) error {
		var lock line.Lock
		err := json.Unmarshal(record, &lock)
		robot, id := line.ParseLockKey(key)
		if w := s.workload(robot); lock.Node == "" {
			w.queue, w.queued[id] = append(w.queue, id), true
		} else {
			w.leases[id] = &lease{Lock: lock, expires: s.expiry()}
		}
		return err
	})
}

// expiry is that of a lease that starts now. Its node stops a little sooner.
func (s *service) expiry() time.Time { return time.Now().Add(s.Lease + s.Lease/10) }

func (w *workload) active() bool { return w.robot != nil && !w.robot.Paused }

func (w *workload) wants(id string) bool { return w.active() && w.ready.Has(id) }

// canStart reports whether there is a free slot, and perhaps an item for it.
func (w *workload) canStart() bool {
	return w.active() && len(w.leases) < min(w.robot.Concurrency, w.robot.Batch) && w.ready.Len()+len(w.queue) > 0
}

// find returns up to n items that are ready, and skips those that are locked.
func (w *workload) find(n int) (ids []string) {
	for id := range w.ready.Round(w.last) {
		if len(ids) >= n {
			break
		}
		if !w.queued[id] && w.leases[id] == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// lockBatch locks items until the robot has its batch.
func (w *workload) lockBatch(t *cluster.Turn) {
	for _, id := range w.find(w.robot.Batch - len(w.queue) - len(w.leases)) {
		w.queue, w.queued[id], w.last = append(w.queue, id), true, id
		w.save(t, id, line.Lock{})
	}
}

func (w *workload) save(t *cluster.Turn, id string, lock line.Lock) {
	t.Batch.Put(line.LockKey(w.name, id), encode(lock))
}

func (w *workload) pop() (id string) {
	id, w.queue = w.queue[0], w.queue[1:]
	delete(w.queued, id)
	return id
}

func (w *workload) unlock(t *cluster.Turn, id string) {
	delete(w.leases, id)
	t.Batch.Delete(line.LockKey(w.name, id))
}

// void tells the node that works on an item, if one does, to stop.
func (w *workload) void(t *cluster.Turn, id string) {
	if l := w.leases[id]; l != nil && !l.Void {
		l.Void = true
		w.save(t, id, l.Lock)
	}
}

// chooseEvery is how long a robot's choice of nodes holds. A batch may last for
// hours, while nodes are drained and others join.
const chooseEvery = time.Second

// advance fills each robot's free slots from its batch, and wakes those that
// have used theirs up and could lock more.
func (s *service) advance(t *cluster.Turn) {
	for name, w := range s.workloads {
		if w.robot == nil && len(w.leases)+len(w.queue) == 0 {
			delete(s.workloads, name)
		}
		if !w.canStart() {
			continue
		}
		if time.Since(w.chosen) > chooseEvery {
			w.nodes = nil
		}
		for w = s.workload(name); w.canStart() && len(w.queue) > 0 && len(w.nodes) > 0; {
			if id := w.pop(); w.wants(id) {
				s.start(t, w, id)
			} else {
				w.unlock(t, id)
			}
		}
		if w.canStart() && !w.woken && len(w.queue)+len(w.find(1)) > 0 {
			w.woken = true
			line.Wake(&t.Batch, name)
		}
	}
}

// start leases an item to the first node that has the fewest of the robot's.
func (s *service) start(t *cluster.Turn, w *workload, id string) {
	s.fence++
	writeCounter(t, fenceCounter, s.fence)
	load := make(map[string]int)
	for _, l := range w.leases {
		load[l.Node]++
	}
	node := slices.MinFunc(w.nodes, func(a, b string) int { return load[a] - load[b] })
	l := &lease{Lock: line.Lock{Node: node, Fence: s.fence}, expires: s.expiry()}
	w.leases[id] = l
	w.save(t, id, l.Lock)
	t.Alarm(l.expires)
}
