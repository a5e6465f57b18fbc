package broker

import (
	"sync"

	"github.com/troupe-run/troupe/cluster"
)

// maxPaced is how many of the pacer's writes may be in the store's queue.
const maxPaced = 1024

// pacer passes on, in order and a few at a time, the writes that a whole fleet causes at
// once: those for acknowledgements, and for the end of a connection. All together they would
// hold up every other write, and then fill the store's queue and be refused. A connection
// that has many waiting here is not read, which bounds them.
type pacer struct {
	mu       sync.Mutex
	waiting  []pacedWrite
	underWay int
	passing  bool // a goroutine is in pass
}

// pacedWrite commits a batch, and sees to it that ended is called once that has ended.
type pacedWrite func(ended func())

func (p *pacer) add(w pacedWrite) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, w)
	p.pass()
}

func (p *pacer) ended() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.underWay--
	p.pass()
}

// pass needs mu, and lets go of it for each write.
func (p *pacer) pass() {
	if p.passing {
		return
	}
	p.passing = true
	for len(p.waiting) > 0 && p.underWay < maxPaced {
		write := shift(&p.waiting)
		p.underWay++
		p.mu.Unlock()
		write(p.ended)
		p.mu.Lock()
	}
	p.passing = false
}

// commitPaced is commit through the pacer.
func (c *conn) commitPaced(b *cluster.Batch, done func(error)) {
	c.countPaced(1)
	c.pacer.add(func(ended func()) {
		c.commit(b, func(err error) {
			ended()
			done(err)
		})
		c.countPaced(-1)
	})
}

func (c *conn) countPaced(change int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paced += change
	c.changed.Broadcast()
}
