package items

import (
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/emit"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// news is an event on its way to the bus. Its key is a number, so that the
// emitter finds it without a scan.
type news struct {
	ID   string `json:"id"`
	Time int64  `json:"time"`
	line.Cause
	Type   string         `json:"type"`
	Params jsontext.Value `json:"params"`
}

func newsKey(n uint64) cluster.Key { return key(newsTable, strconv.FormatUint(n, 10)) }

// addNews stores an event, to be emitted once the turn is durable.
func (s *service) addNews(t *cluster.Turn, d *draft, e event) {
	params := encode(struct {
		ID    string   `json:"id"`
		Types []string `json:"types"`
		event
	}{d.id, d.state.Types(), e})
	h := d.Header(line.Service)
	s.news++
	t.Batch.Put(newsKey(s.news), encode(news{h.ID, h.Timestamp, d.Cause, engine.ItemEventType(e.Event), params}))
	writeCounter(t, newsCounter, s.news)
}

func (s *service) checkBacklog() error {
	emitted, err := readCounter(s.node, emittedCounter)
	if err == nil && s.news-emitted >= uint64(s.Pending) {
		return cluster.Failf(cluster.StatusBusy, "%d events of items are waiting for a slow subscriber; try again later", s.news-emitted)
	}
	return unreadable(err)
}

// emitter is the actor that emits the news in order, each at least once and always under its id.
type emitter struct {
	node    *cluster.Node
	queue   *emit.Queue
	emitted uint64 // the number of the last news that is out
}

func openEmitter(node *cluster.Node, config Config) (_ *emitter, err error) {
	e := &emitter{node: node}
	e.queue = emit.New(node, config.Log.With(zap.String("from", line.Service)), config.GiveUpAfter, e.remove)
	e.emitted, err = readCounter(node, emittedCounter)
	return e, err
}

// IdleFor implements cluster.Actor.
func (*emitter) IdleFor() time.Duration { return time.Minute }

// Wake emits the oldest news.
func (e *emitter) Wake(t *cluster.Turn) (err error) {
	if e.queue.Empty() {
		err = e.readPage()
	}
	e.queue.Send(t)
	return err
}

// readPage counts its way through the news. A queue.Cursor cannot, because the names
// are decimal numbers, which do not sort.
func (e *emitter) readPage() error {
	const pageSize = 256
	for i := range uint64(pageSize) {
		stored := &emit.Stored{Key: newsKey(e.emitted + 1 + i)}
		record, err := e.node.Get(stored.Key)
		if record == nil {
			return err
		}
		var n news
		if stored.Err = json.Unmarshal(record, &n, jsonopt.Lenient); stored.Err == nil {
			header := cluster.Header{From: line.Service, ID: n.ID, Correlator: n.Correlator, Timestamp: n.Time, Trail: n.Trail, Repeatable: true}
			stored.Message, stored.Err = cluster.NewEvent(header, n.Type, n.Params)
		}
		e.queue.Add(stored)
	}
	return nil
}

// remove deletes the news that is out, and goes on with the rest.
func (e *emitter) remove(t *cluster.Turn, out []*emit.Stored) {
	for _, stored := range out {
		t.Batch.Delete(stored.Key)
	}
	e.emitted += uint64(len(out))
	writeCounter(t, emittedCounter, e.emitted)
	if e.Wake(t) != nil {
		t.Alarm(time.Now().Add(time.Second))
	}
}
