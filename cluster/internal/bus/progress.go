package bus

import (
	"slices"
	"sync"
)

// Progress is how far the attempts to publish one message have come. When one
// actor fails to take a message, it keeps the next attempt from reaching all
// the others again. A nil Progress remembers nothing.
type Progress struct {
	mu     sync.Mutex
	spread bool     // it is with every subscriber that is no actor
	taken  []string // the actors that have it
}

func (p *Progress) read() (spread bool, taken []string) {
	if p == nil {
		return false, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.spread, slices.Clone(p.taken)
}

func (p *Progress) note(change func(*Progress)) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		change(p)
	}
}
