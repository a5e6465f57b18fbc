package store

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
)

// paceWindow is how far before the latest sync the others still count.
const paceWindow = 500 * time.Millisecond

// pace times the syncs of a disk. It is safe for concurrent use.
type pace struct {
	wanted chan struct{} // holds a value while a probe is wanted

	mu       sync.Mutex
	running  []time.Time // when each began, oldest first
	finished []timedSync // within the window, oldest first
}

type timedSync struct {
	ended time.Time
	took  time.Duration
}

// begin is called before a sync, and what it returns after.
func (p *pace) begin() (done func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	began := time.Now()
	p.running = append(p.running, began)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		i := slices.Index(p.running, began)
		p.running = slices.Delete(p.running, i, i+1)
		p.add(began, time.Now())
	}
}

func (p *pace) add(began, ended time.Time) {
	p.finished = append(p.finished, timedSync{ended, ended.Sub(began)})
	for ended.Sub(p.finished[0].ended) > paceWindow {
		p.finished = p.finished[1:]
	}
}

// read returns how long a sync takes, and when the disk was last at work.
//
// Each sync weighs as much as it lasted, because that is how likely a write is to meet
// it. A plain mean would hide a disk that stalls between runs of quick syncs. A sync
// that has not ended counts with its age, so a disk that hangs looks ever slower.
func (p *pace) read(now time.Time) (took time.Duration, at time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var sum, squares float64
	for _, s := range p.finished {
		sum, squares, at = sum+float64(s.took), squares+float64(s.took)*float64(s.took), s.ended
	}
	if sum > 0 {
		took = time.Duration(squares / sum)
	}
	if len(p.running) > 0 {
		return max(took, now.Sub(p.running[0])), now
	}
	return took, at
}

// SyncTime returns how long a sync of this node's disk has lately taken, and how long
// ago the last one was. It never waits for the disk.
func (s *Store) SyncTime() (took, age time.Duration) {
	now := time.Now()
	took, at := s.disk.pace.read(now)
	return took, now.Sub(at)
}

// Probe has a small file synced soon, which renews SyncTime while nothing is written.
func (s *Store) Probe() {
	select {
	case s.disk.pace.wanted <- struct{}{}:
	default:
	}
}

func (s *Store) probeDisk() {
	for {
		select {
		case <-s.disk.pace.wanted:
			if err := s.disk.probe(); err != nil && !s.Full() {
				s.log.Warn("cannot time the disk", zap.Error(err))
			}
		case <-s.ctx.Done():
			return
		}
	}
}

func (d *disk) probe() error {
	defer d.pace.begin()()
	file, err := os.CreateTemp(filepath.Join(d.dir, "scratch"), "probe")
	if err != nil {
		return err
	}
	if _, err = file.Write(make([]byte, 512)); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close(), os.Remove(file.Name()))
}
