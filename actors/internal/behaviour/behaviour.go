// Package behaviour finds a handler for an event that nobody consumes.
//
// Each node has a manager. It is the bus's last resort, which holds such events
// in the store, and it bids for behaviours and installs those that it wins. One
// auctioneer, wherever its partition is, decides what becomes of each held type.
// All that it works from is in the store, so its successor goes on where it ended.
//
// Both are actors under the supervisor behaviours. What the manager shares with the
// goroutines of publishers and callers is mirrors, queues and counters, each behind its own lock.
package behaviour

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Address is that of the auctioneer, and the owner of its keys.
const Address = "service/behaviours"

// Config is documented in package actors.
type Config struct {
	Log    *zap.Logger
	Dir    string
	Fetch  engine.Fetcher
	Aktors func() int

	Accept, Reject, Optional, Indexes []string
	Bias                              int

	BidTime         time.Duration
	Held, Blacklist int
}

// The tables. Those without a remark are Address's.
const (
	packTable    = "behaviour"         // by name and version
	installTable = "behaviour_install" // by name
	banTable     = "behaviour_ban"     // the blacklist, by type
	auctionTable = "behaviour_auction" // by number
	boardTable   = "behaviour_board"   // under ""
	dropsTable   = "behaviour_drops"   // by node
	alertTable   = "behaviour_alert"   // in order: those that are yet to be emitted
	uploadTable  = "behaviour_upload"  // by digest: when a file was last sent or given up
	// noteTable has a note, by type, of an event for which nothing is to be
	// held. A write to it wakes the auctioneer, and the empty name is only for that.
	noteTable = "behaviour_note"
	heldTable = "behaviour_held" // under a type, in order
	partTable = "behaviour_part" // under a file's digest, by number
)

func keyOf(table, name string) cluster.Key {
	return cluster.Key{Table: table, Owner: Address, Name: name}
}

// wake wakes the auctioneer once a batch has been applied.
func wake(b *cluster.Batch) { b.Put(keyOf(noteTable, ""), []byte("{}")) }

// encode takes what was read from JSON, or is plain data.
func encode[T any](v T) []byte {
	data, _ := json.Marshal(v, jsonopt.Lenient)
	return data
}

func digestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

type none struct{}

// target names an operation that is asked for in the auctioneer's name.
func (m *manager) target(address, name string) call.Target {
	return call.Target{Node: m.node, From: Address, To: address, Name: name}
}

// askAgain is the pause after a request that could not be served.
var askAgain = retry.Every(50 * time.Millisecond)

const environ = "service/environ"

func aktorOf(name string) string { return "behaviour/" + name }
