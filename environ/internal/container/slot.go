package container

import (
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// slot is a container through the deaths of its processes. The pool's lock
// guards it.
type slot struct {
	pool  *Pool
	index int
	id    string

	process   *process // nil while there is none
	next      *attempt // nil unless keep is running
	instances map[uint64]*instance
}

// attempt is one try at starting a process.
type attempt struct {
	done chan struct{}
	err  error
}

func failed(err error) *attempt {
	a := &attempt{done: make(chan struct{}), err: err}
	close(a.done)
	return a
}

func (s *slot) rank(preferred string) int {
	if s.id == preferred {
		return 0
	}
	return 1
}

func (s *slot) wanted() bool { return s.index < s.pool.size && !s.pool.closed }

// adjust starts a container that is wanted, and empties and ends one that is not.
func (s *slot) adjust() {
	switch {
	case s.wanted() && s.next == nil:
		s.next = &attempt{done: make(chan struct{})}
		s.pool.work.Go(s.keep)
	case s.process == nil:
	case s.wanted():
		s.process.send(script.Order{Memory: s.pool.memory})
	case len(s.instances) == 0 || s.pool.closed:
		s.process.dismiss()
		s.process = nil
	default:
		for _, i := range s.instances {
			s.pool.Evict(i.id)
		}
	}
}

func (s *slot) emit(eventType string, e Event) {
	e.Container = s.id
	s.pool.Emit("service/container/"+s.id, eventType, e)
}

// keep runs one process after another. Only one that dies young, again and again,
// is made to wait.
func (s *slot) keep() {
	const young, longestPause = 5 * time.Second, 2 * time.Second
	for deaths := 0; ; deaths++ {
		began := time.Now()
		if p := s.start(); p != nil {
			s.serve(p)
		}
		if time.Since(began) > young {
			deaths = 0
		}
		if !s.goOn() {
			return
		}
		time.Sleep(min(time.Duration(deaths)*100*time.Millisecond, longestPause))
	}
}

func (s *slot) goOn() bool {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if !s.wanted() {
		close(s.next.done)
		s.next = nil
	}
	return s.wanted()
}

func (s *slot) start() *process {
	p, err := spawn(s.id, s.pool.Log)
	if err != nil {
		s.pool.Log.Error("cannot start a container", zap.String("container", s.id), zap.Error(err))
	}
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.process, s.next.err = p, err
	close(s.next.done)
	s.next = &attempt{done: make(chan struct{})}
	if p != nil {
		s.emit("container_started", Event{PID: p.pid})
		s.adjust()
	}
	return p
}

func (s *slot) serve(p *process) {
	death := p.run(func() script.Order {
		s.pool.mu.Lock()
		defer s.pool.mu.Unlock()
		return script.Order{Memory: s.pool.memory}
	}, func(r script.Report) {
		s.pool.mu.Lock()
		i := s.instances[r.Instance]
		s.pool.mu.Unlock()
		if i != nil {
			i.hear(r)
		}
	})

	s.pool.mu.Lock()
	dismissed, orphans := s.process == nil, slices.Collect(maps.Values(s.instances))
	s.process = nil
	s.pool.mu.Unlock()
	stopped := Event{PID: p.pid}
	if !dismissed {
		stopped.Error = death.reason
		s.pool.Log.Warn("a container has died", zap.String("container", s.id), zap.String("reason", death.reason), zap.Int("aktors", len(orphans)))
	}
	for _, i := range orphans {
		if i.number == death.culprit {
			i.end(guest.Ending{Guilty: !death.thrown, Thrown: death.thrown, During: death.during, Reason: "it crashed its container: " + death.reason})
		} else {
			i.end(guest.Ending{Reason: "its container died: " + death.reason})
		}
	}
	s.emit("container_stopped", stopped)
}
