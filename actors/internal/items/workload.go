package items

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// station is a robot's place at the line: what is ready for it, and what it has
// locked. A lease is given up only by its node, or after that must have stopped,
// so the work that goes on never exceeds the leases.
type station struct {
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
	// rung says that the robot is going to claim. stranded says that its last
	// claim had items and no nodes.
	rung, stranded bool
}

type lease struct {
	line.Lock
	expires time.Time
	// fedBack says that its work has been counted as a rerun.
	fedBack bool
}

// station returns the place of a robot as this node now knows it.
func (s *service) station(name string) *station {
	st := s.stations[name]
	if st == nil {
		st = &station{name: name, queued: make(map[string]bool), leases: make(map[string]*lease)}
		s.stations[name] = st
	}
	if robot := s.Robots.Get(name); robot != st.robot {
		s.index.Unwatch(st.ready)
		if st.robot, st.ready, st.nodes = robot, nil, nil; robot != nil {
			st.ready = s.index.Watch(engine.ItemSelection{Trigger: robot.Trigger, Admit: line.Admit(&robot.Rights)})
		}
	}
	return st
}

// loadStations gives each lease a whole term, not knowing when it was renewed.
func (s *service) loadStations() error {
	for _, name := range s.Robots.Names() {
		s.station(name)
	}
	return s.scan(line.LockTable, func(key cluster.Key, record []byte) error {
		var lock line.Lock
		err := json.Unmarshal(record, &lock)
		robot, id := line.ParseLockKey(key)
		if st := s.station(robot); lock.Node == "" {
			st.queue, st.queued[id] = append(st.queue, id), true
		} else {
			st.leases[id] = &lease{Lock: lock, expires: s.expiry()}
		}
		return err
	})
}

// expiry is that of a lease that starts now. Its node stops a little sooner.
func (s *service) expiry() time.Time { return time.Now().Add(s.Lease + s.Lease/10) }

func (st *station) active() bool { return st.robot != nil && !st.robot.Paused }

func (st *station) wants(id string) bool { return st.active() && st.ready.Has(id) }

// hungry reports whether there is a free slot, and perhaps an item for it.
func (st *station) hungry() bool {
	return st.active() && len(st.leases) < min(st.robot.Concurrency, st.robot.Batch) && st.ready.Len()+len(st.queue) > 0
}

// find returns up to n items that are ready, and skips those that are locked.
func (st *station) find(n int) (ids []string) {
	for id := range st.ready.Round(st.last) {
		if len(ids) >= n {
			break
		}
		if !st.queued[id] && st.leases[id] == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// lockBatch locks items until the robot has its batch.
func (st *station) lockBatch(t *cluster.Turn) {
	for _, id := range st.find(st.robot.Batch - len(st.queue) - len(st.leases)) {
		st.queue, st.queued[id], st.last = append(st.queue, id), true, id
		st.save(t, id, line.Lock{})
	}
}

func (st *station) save(t *cluster.Turn, id string, lock line.Lock) {
	t.Batch.Put(line.LockKey(st.name, id), encode(lock))
}

func (st *station) pop() (id string) {
	id, st.queue = st.queue[0], st.queue[1:]
	delete(st.queued, id)
	return id
}

func (st *station) unlock(t *cluster.Turn, id string) {
	delete(st.leases, id)
	t.Batch.Delete(line.LockKey(st.name, id))
}

// void tells the node that works on an item, if one does, to stop.
func (st *station) void(t *cluster.Turn, id string) {
	if l := st.leases[id]; l != nil && !l.Void {
		l.Void = true
		st.save(t, id, l.Lock)
	}
}

// chooseEvery is how long a robot's choice of nodes holds. A batch may last for
// hours, while nodes are drained and others join.
const chooseEvery = time.Second

// advance fills each robot's free slots from its batch, and wakes those that
// have used theirs up and could lock more.
func (s *service) advance(t *cluster.Turn) {
	for name, st := range s.stations {
		if st.robot == nil && len(st.leases)+len(st.queue) == 0 {
			delete(s.stations, name)
		}
		if !st.hungry() {
			continue
		}
		if time.Since(st.chosen) > chooseEvery {
			st.nodes = nil
		}
		for st = s.station(name); st.hungry() && len(st.queue) > 0 && len(st.nodes) > 0; {
			if id := st.pop(); st.wants(id) {
				s.start(t, st, id)
			} else {
				st.unlock(t, id)
			}
		}
		if st.hungry() && !st.rung && len(st.queue)+len(st.find(1)) > 0 {
			st.rung = true
			line.Ring(&t.Batch, name)
		}
	}
}

// start leases an item to the first node that has the fewest of the robot's.
func (s *service) start(t *cluster.Turn, st *station, id string) {
	s.fence++
	writeCounter(t, fenceCounter, s.fence)
	load := make(map[string]int)
	for _, l := range st.leases {
		load[l.Node]++
	}
	node := slices.MinFunc(st.nodes, func(a, b string) int { return load[a] - load[b] })
	l := &lease{Lock: line.Lock{Node: node, Fence: s.fence}, expires: s.expiry()}
	st.leases[id] = l
	st.save(t, id, l.Lock)
	t.Alarm(l.expires)
}
