package line

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/mirror"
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
	// The store waits for the mirror, so each robot is compiled by its first reader.
	compiled mirror.Mirror[func() *Robot]
}

// WatchRobots returns a view that follows the store. A record that cannot be compiled
// is logged, and there is then no such robot.
func WatchRobots(node *cluster.Node, log *zap.Logger) (*Robots, error) {
	decode := func(key cluster.Key, data []byte) (*func() *Robot, error) {
		data = bytes.Clone(data)
		return new(sync.OnceValue(func() *Robot {
			r, err := compile(key.Owner, data)
			if err != nil {
				log.Error("cannot read a robot; define it again", zap.String("robot", key.Owner), zap.Error(err))
			}
			return r
		})), nil
	}
	rs := new(Robots)
	return rs, rs.compiled.Follow(node, mirror.Config[func() *Robot]{Table: robotTable, Decode: decode, Log: log})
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
	if get := rs.compiled.Get(RobotKey(name)); get != nil {
		return (*get)()
	}
	return nil
}

// Names returns the names of all robots, in order.
func (rs *Robots) Names() (names []string) {
	for key := range rs.compiled.All() {
		names = append(names, key.Owner)
	}
	slices.Sort(names)
	return names
}
