package outbox

import (
	"math/rand/v2"
	"slices"
	"time"
)

// lane is the letters for one destination, which are delivered in order: "off"
// must not overtake an "on" that is waiting for its retry.
type lane struct {
	destination  string
	names        []string
	busy         bool
	due          time.Time
	failures     int // in a row
	failingSince time.Time
}

const (
	firstPause = 200 * time.Millisecond
	maxPause   = 30 * time.Second
	// window is how many letters are taken at once while all goes well.
	window = 256
)

func (l *lane) push(name string) { l.names = append(l.names, name) }

// next returns the letters to try now.
func (l *lane) next() []string {
	n := window
	if l.failures > 0 {
		n = 1
	}
	return slices.Clone(l.names[:min(n, len(l.names))])
}

// replaceHead replaces the first n letters by those of them that are left.
func (l *lane) replaceHead(n int, left []string) {
	l.names = l.names[n-len(left):]
	copy(l.names, left)
}

func (l *lane) succeeded() { l.failures, l.failingSince, l.due = 0, time.Time{}, time.Time{} }

// failed backs off, for at least as long as the destination asked.
func (l *lane) failed(now time.Time, atLeast time.Duration) {
	if l.failures == 0 {
		l.failingSince = now
	}
	pause := min(firstPause<<min(l.failures, 16), maxPause)
	l.failures++
	l.due = now.Add(min(max(pause/2+rand.N(pause/2), atLeast), maxPause))
}

// split returns a lane for one letter alone, which takes the back-off with it.
func (l *lane) split(name string) *lane {
	own := &lane{destination: name, names: []string{name}, due: l.due, failures: l.failures, failingSince: l.failingSince}
	l.succeeded()
	return own
}
