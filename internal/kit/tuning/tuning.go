// Package tuning carries the settings of a node that cluster.Config has no field for,
// as that package exports nothing new. They are needed before the node has an actor
// system to find them by, so they go by its data folder, which no two nodes share.
package tuning

import (
	"sync"
	"time"
)

// Settings are zero for their defaults.
type Settings struct {
	// ElectionTimeout is how long a leader and its followers may be out of touch.
	ElectionTimeout time.Duration
}

var byFolder sync.Map

// Set has For return the settings for a data folder, until unset is called.
func Set(dir string, s Settings) (unset func()) {
	byFolder.Store(dir, s)
	return func() { byFolder.Delete(dir) }
}

// For returns the settings for the node that is opening a data folder.
func For(dir string) Settings {
	stored, _ := byFolder.Load(dir)
	s, _ := stored.(Settings)
	return s
}
