// Package items is the item service: the one actor that writes items, their
// histories and the locks that robots hold on them.
//
// With one writer, the order of its turns is the order of all events, and a
// result, the items that it adds, their entries in the index and the end of its
// lock are one batch. The index is in memory whole. In Badger, the range of a
// state that a million items have passed through would hold a million
// tombstones, and every search would step over them.
//
// A second actor emits the events. The two meet only in the store, and the state of
// each is touched only in its own turns.
package items

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// Config is documented in package actors.
type Config struct {
	Log    *zap.Logger
	Engine *engine.Engine
	Robots *line.Robots

	Items, ItemBytes int
	Lease            time.Duration
	LoopRounds       int
	Pending          int
	GiveUpAfter      time.Duration
}

// Limits that nobody has needed to move.
const (
	maxTypes   = 64       // of an item
	maxNames   = 256      // of an item's events
	maxEvents  = 100_000  // in an item's history
	maxDetails = 64 << 10 // bytes of an event's details
	maxBulk    = 10_000   // items, and events, in one request or result
)

// The service's tables, besides line.LockTable.
const (
	headTable    = "item"
	dataTable    = "item_data"
	historyTable = "item_event"
	newsTable    = "item_news"
	counterTable = "item_counter"
)

func key(table, name string) cluster.Key {
	return cluster.Key{Table: table, Owner: line.Service, Name: name}
}

// Kinds returns the item service, and the actor that emits its events.
func Kinds(node *cluster.Node, config Config) []cluster.Kind {
	const operator, aktor = cluster.Operator, cluster.Aktor
	return []cluster.Kind{{
		Address: line.Service,
		Open:    func(string) (cluster.Actor, error) { return open(node, config) },
		Operations: []cluster.Operation{
			write("item_put", (*service).put, operator, aktor),
			op("item_get", (*service).get, operator, aktor),
			op("item_query", (*service).query, operator, aktor),
			op("item_delete", (*service).delete, operator),
			write("item_import", (*service).importItems, operator),
			write("event_record", (*service).record, operator, aktor),
			write("event_withdraw", (*service).withdraw, operator),
			op("line", (*service).steps, operator),

			// The span of a robot stands for these.
			write(line.OpClaim, (*service).claim).Traced(false),
			write(line.OpBegin, (*service).begin).Traced(false),
			op(line.OpRenew, (*service).renew).Traced(false),
			write(line.OpFinish, (*service).finish).Traced(false),
			write(line.OpRelease, (*service).release).Traced(false),
		},
	}, {
		// The one emitter has the service's name, and so runs on its node.
		Address: "service/herald/",
		WakeOn:  newsTable,
		Open:    func(string) (cluster.Actor, error) { return openEmitter(node, config) },
	}}
}

type none struct{}

func op[P, R any](name string, run func(*service, *cluster.Turn, P) (*R, error), roles ...cluster.Role) cluster.Operation {
	return cluster.Op(name, func(s *service, t *cluster.Turn, params P) (*R, error) {
		result, err := run(s, t, params)
		return result, line.WithStatus(err)
	}, roles...)
}

// write is op for one that needs room on the disk, and may give robots work.
func write[P, R any](name string, run func(*service, *cluster.Turn, P) (*R, error), roles ...cluster.Role) cluster.Operation {
	return op(name, func(s *service, t *cluster.Turn, params P) (*R, error) {
		if err := s.node.Room(); err != nil {
			return nil, err
		}
		result, err := run(s, t, params)
		s.advance(t)
		return result, err
	}, roles...)
}

type service struct {
	Config
	records
	index     engine.ItemIndex
	workloads map[string]*workload // by the name of the robot
	// The last numbers that were given to news and to a lease.
	news, fence uint64
}

func open(node *cluster.Node, config Config) (*service, error) {
	s := &service{Config: config, records: records{node: node}, workloads: make(map[string]*workload)}
	var newsErr, fenceErr error
	s.news, newsErr = readCounter(node, newsCounter)
	s.fence, fenceErr = readCounter(node, fenceCounter)
	return s, cmp.Or(newsErr, fenceErr, s.loadIndex(), s.loadWorkloads())
}

// IdleFor implements cluster.Actor. The index is too dear to read again.
func (s *service) IdleFor() time.Duration { return 365 * 24 * time.Hour }
