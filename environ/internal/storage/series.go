package storage

import (
	"cmp"
	"encoding/binary"
	"math"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/unit"
)

// series is what is kept beside the points of one.
type series struct {
	Name   string `json:"name"`
	Points int    `json:"points"`
	// Retention is how long a point is kept, by its own time. Zero is for ever.
	Retention unit.Millis `json:"retention,omitzero"`
}

// head is a series as it is stored.
type head struct {
	series
	// Appended numbers the points, so that several can have one time.
	Appended uint64 `json:"appended"`
	// Floor is the number of the first point that has not been dropped.
	Floor uint64 `json:"floor,omitzero"`
	// Since is the time before which an earlier retention has let the points go.
	Since int64 `json:"since,omitzero"`
	// Dropped says that no point has been appended since the series was dropped.
	Dropped bool `json:"dropped,omitzero"`
	// Litter counts the dropped points that Prune has yet to delete.
	Litter int `json:"litter,omitzero"`
}

func (s *Store) head(name string) (*head, error) {
	if err := checkName("series", name); err != nil {
		return nil, err
	}
	h := &head{series: series{Name: name}}
	data, err := s.get(seriesTable, name)
	if data != nil {
		err = json.Unmarshal(data, h)
	}
	return h, err
}

// headCost is what a series counts for beside its name.
const headCost = 64

// save also spends what the points have grown by.
func (s *Store) save(h *head, grown int) error {
	old, err := s.get(seriesTable, h.Name)
	var data []byte
	if !h.Dropped || h.Litter > 0 {
		data, _ = json.Marshal(h) // plain data
	}
	grown += (min(len(data), 1) - min(len(old), 1)) * (len(h.Name) + headCost)
	if err == nil {
		err = s.spend(grown)
	}
	if err == nil {
		s.put(seriesTable, h.Name, data)
	}
	return err
}

// oldest returns the time of the oldest point that may still be seen.
func (h *head) oldest(now time.Time) int64 {
	if h.Retention == 0 {
		return h.Since
	}
	return max(h.Since, now.Add(-h.Retention.Duration()).UnixMilli())
}

func pointPrefix(name string) string { return name + "\x00" }

func pointName(name string, at int64, number uint64) string {
	return string(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte(pointPrefix(name)), uint64(at)), number))
}

func parsePointName(name string) (at int64, number uint64) {
	tail := []byte(name[len(name)-16:])
	return int64(binary.BigEndian.Uint64(tail)), binary.BigEndian.Uint64(tail[8:])
}

type appendParams struct {
	Series string         `json:"series"`
	Value  jsontext.Value `json:"value"`
	Time   *unit.Moment   `json:"time"`
}

func (s *Store) append(p appendParams) (*none, error) {
	const maxPoint = 64 << 10
	h, err := s.head(p.Series)
	switch {
	case err != nil:
		return nil, err
	case p.Value == nil || p.Value.Kind() == 'n':
		return nil, cluster.Failf(cluster.StatusInvalid, "value is missing or null; a point is a number, or any other JSON")
	case len(p.Value) > maxPoint:
		return nil, cluster.Failf(cluster.StatusTooLarge, "a point may have %d bytes of JSON, and this has %d", maxPoint, len(p.Value))
	}
	at := int64(*cmp.Or(p.Time, new(unit.Moment(s.now().UnixMilli()))))
	if at < h.oldest(s.now()) {
		return nil, cluster.Failf(cluster.StatusInvalid, "time %d is older than the series %q retains; times are in milliseconds", at, p.Series)
	}
	h.Points, h.Appended, h.Dropped = h.Points+1, h.Appended+1, false
	name := pointName(p.Series, at, h.Appended)
	if err = s.save(h, sizeOf(name, p.Value)); err == nil {
		s.put(pointTable, name, p.Value)
	}
	return nil, err
}

type retainParams struct {
	Series string      `json:"series"`
	For    unit.Millis `json:"for"`
}

// retain does not bring back what the last retention hid, pruned or not.
func (s *Store) retain(p retainParams) (*none, error) {
	h, err := s.head(p.Series)
	if err != nil || h.Retention == p.For {
		return nil, err
	}
	h.Since, h.Retention, h.Dropped = h.oldest(s.now()), p.For, false
	return nil, s.save(h, 0)
}

type seriesParams struct {
	Series string `json:"series"`
}

// drop only hides the points, since there may be more than a batch can delete.
func (s *Store) drop(p seriesParams) (*none, error) {
	h, err := s.head(p.Series)
	if err != nil {
		return nil, err
	}
	*h = head{series: series{Name: h.Name}, Appended: h.Appended, Floor: h.Appended + 1, Dropped: true, Litter: h.Litter + h.Points}
	if err = s.save(h, 0); err == nil {
		_, err = s.prune(h, pruneAtOnce)
	}
	return nil, err
}

type seriesList struct {
	Series []series `json:"series"`
}

func (s *Store) list(none) (*seriesList, error) {
	list := new(seriesList)
	return list, s.eachHead(func(h *head) {
		if !h.Dropped {
			list.Series = append(list.Series, h.series)
		}
	})
}

func (s *Store) eachHead(visit func(*head)) error {
	var failed error
	err := s.scan(seriesTable, "", "", func(_ string, data []byte) bool {
		h := new(head)
		if failed = json.Unmarshal(data, h); failed == nil {
			visit(h)
		}
		return failed == nil
	})
	return cmp.Or(err, failed)
}

const pruneAtOnce = 2000

// Prune stages the deletion of some points that have expired or were dropped,
// and reports whether there may be more.
func (s *Store) Prune() (more bool, err error) {
	var due []*head
	err = s.eachHead(func(h *head) {
		if h.Litter > 0 || h.oldest(s.now()) > 0 {
			due = append(due, h)
		}
	})
	left := pruneAtOnce
	for i := 0; i < len(due) && err == nil && left > 0; i++ {
		var deleted int
		deleted, err = s.prune(due[i], left)
		left -= deleted
	}
	return left == 0, err
}

func (s *Store) prune(h *head, most int) (deleted int, _ error) {
	var names []string
	oldest, freed := h.oldest(s.now()), 0
	err := s.scan(pointTable, pointPrefix(h.Name), "", func(name string, value []byte) bool {
		switch at, number := parsePointName(name); {
		case number < h.Floor:
			h.Litter--
		case at < oldest:
			h.Points--
		default:
			return h.Litter > 0
		}
		names, freed = append(names, name), freed+sizeOf(name, value)
		return len(names) < most
	})
	if err == nil && len(names) > 0 {
		err = s.save(h, -freed)
	}
	if err != nil {
		return 0, err
	}
	for _, name := range names {
		s.put(pointTable, name, nil)
	}
	return len(names), nil
}

// span is the points of a series from one time up to, but without, another.
type span struct {
	Series string       `json:"series"`
	From   unit.Moment  `json:"from"`
	To     *unit.Moment `json:"to"`
}

// walk visits the points of a span whose name sorts after another, which may be empty.
func (s *Store) walk(in span, after string, visit func(at int64, number uint64, value jsontext.Value) bool) error {
	h, err := s.head(in.Series)
	if err != nil {
		return err
	}
	end := int64(*cmp.Or(in.To, new(unit.Moment(math.MaxInt64))))
	after = max(after, pointName(in.Series, max(int64(in.From), h.oldest(s.now())), 0))
	return s.scan(pointTable, pointPrefix(in.Series), after, func(name string, value []byte) bool {
		at, number := parsePointName(name)
		return at < end && (number < h.Floor || visit(at, number, value))
	})
}
