package line

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

const robotTable = "robot"

// RobotKey returns where a robot's Record is.
func RobotKey(name string) cluster.Key { return cluster.Key{Table: robotTable, Owner: name} }

// Record is a robot as it is stored.
type Record struct {
	Definition jsontext.Value `json:"definition"`
	// Author is as letter.Author returns it.
	Author string `json:"author"`
	Paused bool   `json:"paused,omitzero"`
}

// Robot is a Record that has been compiled. It is immutable.
type Robot struct {
	*engine.Robot
	// Rights are its author's, under its own address.
	Rights cluster.Caller
	Paused bool

	revision string
}

// Revision is the same on two nodes if they know the same record, or if for
// both r is nil.
func (r *Robot) Revision() string {
	if r == nil {
		return ""
	}
	return r.revision
}

// Digest names a definition or a record.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}

// Robots is a node's view of all robots. It is safe for concurrent use.
type Robots struct {
	mu     sync.RWMutex
	byName map[string]func() *Robot
}

// WatchRobots returns a view that follows the store. unreadable is told of each
// record that cannot be compiled; there is then no such robot.
func WatchRobots(node *cluster.Node, unreadable func(name string, err error)) (*Robots, error) {
	rs := &Robots{byName: make(map[string]func() *Robot)}
	change := func(c cluster.Change) {
		name, record := c.Key.Owner, bytes.Clone(c.Value)
		rs.mu.Lock()
		defer rs.mu.Unlock()
		if record == nil {
			delete(rs.byName, name)
			return
		}
		// The store waits for its watchers, so compiling is left to the first reader.
		rs.byName[name] = sync.OnceValue(func() *Robot {
			r, err := compile(name, record)
			if err != nil {
				unreadable(name, err)
			}
			return r
		})
	}
	return rs, node.Watch(robotTable, cluster.Watcher{Replay: true, Change: change, Reset: func() {
		rs.mu.Lock()
		defer rs.mu.Unlock()
		clear(rs.byName)
	}})
}

func compile(name string, data []byte) (*Robot, error) {
	var record Record
	decodeErr := json.Unmarshal(data, &record)
	definition, err := engine.ParseRobot([]byte(record.Definition))
	if err := cmp.Or(decodeErr, err); err != nil {
		return nil, err
	}
	r := &Robot{Robot: definition, Rights: letter.Rights(record.Author), Paused: record.Paused, revision: Digest(data)}
	r.Rights.ID = Prefix + name
	return r, nil
}

// Get returns a robot, or nil.
func (rs *Robots) Get(name string) *Robot {
	rs.mu.RLock()
	get := rs.byName[name]
	rs.mu.RUnlock()
	if get == nil {
		return nil
	}
	return get()
}

// Names returns the names of all robots, in order.
func (rs *Robots) Names() []string {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	return slices.Sorted(maps.Keys(rs.byName))
}
