package items

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// news is an event on its way to the bus. Its key is a number, so that the
// herald finds it without a scan.
type news struct {
	ID   string `json:"id"`
	Time int64  `json:"time"`
	line.Cause
	Type   string         `json:"type"`
	Params jsontext.Value `json:"params"`
}

func newsKey(n uint64) cluster.Key { return key(newsTable, strconv.FormatUint(n, 10)) }

// announce has an event emitted once the turn is durable.
func (s *service) announce(t *cluster.Turn, d *draft, e event) {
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
	told, err := readCounter(s.node, toldCounter)
	if err == nil && s.news-told >= uint64(s.Pending) {
		return cluster.Failf(cluster.StatusBusy, "%d events of items are waiting for a slow subscriber; try again later", s.news-told)
	}
	return unreadable(err)
}

// herald emits the news in order, each at least once and always under its id.
type herald struct {
	Config
	node *cluster.Node
	told uint64 // the last that is out
	busy bool
}

func openHerald(node *cluster.Node, config Config) (*herald, error) {
	told, err := readCounter(node, toldCounter)
	return &herald{Config: config, node: node, told: told}, err
}

// IdleFor implements cluster.Actor.
func (*herald) IdleFor() time.Duration { return time.Minute }

// notice is news, and how far it has come.
type notice struct {
	message  *cluster.Message
	progress cluster.Progress
	err      error
	out      bool
}

// Wake emits as much as may be under way at once.
func (h *herald) Wake(t *cluster.Turn) error {
	if h.busy {
		return nil
	}
	notices, err := h.next()
	if err != nil || len(notices) == 0 {
		return err
	}
	h.busy = t.Go(func(ctx context.Context) func(*cluster.Turn) {
		n := h.emit(ctx, notices)
		return func(t *cluster.Turn) { h.strike(t, n) }
	})
	return nil
}

func (h *herald) next() (notices []*notice, _ error) {
	const window = 256
	for n := h.told + 1; len(notices) < window; n++ {
		record, err := h.node.Get(newsKey(n))
		if record == nil {
			return notices, err
		}
		var item news
		if err := json.Unmarshal(record, &item); err != nil {
			return nil, err
		}
		header := cluster.Header{From: line.Service, ID: item.ID, Correlator: item.Correlator, Timestamp: item.Time, Trail: item.Trail, Repeatable: true}
		m, err := cluster.NewEvent(header, item.Type, item.Params)
		notices = append(notices, &notice{message: m, out: err != nil})
	}
	return notices, nil
}

// emit returns how many notices, from the first, need no further try.
func (h *herald) emit(ctx context.Context, notices []*notice) int {
	giveUp := time.Now().Add(h.GiveUpAfter)
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		var sending sync.WaitGroup
		for _, n := range notices {
			if !n.out {
				sending.Add(1)
				h.node.PublishOnce(ctx, n.message, cluster.Once{Progress: &n.progress}, func(err error) {
					n.err, n.out = err, !cluster.StatusOf(err).Passing()
					sending.Done()
				})
			}
		}
		sent := make(chan struct{})
		go func() { sending.Wait(); close(sent) }()
		select {
		case <-sent:
		case <-ctx.Done():
			return 0
		}
		first := slices.IndexFunc(notices, func(n *notice) bool { return !n.out })
		if first < 0 {
			return len(notices)
		}
		if time.Now().After(giveUp) {
			h.Log.Warn("events of items could not be given to every subscriber", zap.Error(notices[first].err))
			h.node.Drop()
			return len(notices)
		}
		if h.node.Unavailable() != nil || !errand.Pause(ctx, pause) {
			return first
		}
	}
}

// strike deletes the first n of the news, and goes on with the rest.
func (h *herald) strike(t *cluster.Turn, n int) {
	for range n {
		h.told++
		t.Batch.Delete(newsKey(h.told))
	}
	if h.busy = false; n > 0 {
		writeCounter(t, toldCounter, h.told)
	}
	if h.Wake(t) != nil {
		t.Alarm(time.Now().Add(time.Second))
	}
}
