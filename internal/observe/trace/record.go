package trace

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// record is a span as a Book keeps it: five numbers, and then texts, each after
// its length. It never leaves the process.
type record []byte

// Where the numbers are.
const (
	atSize = 8 * iota
	atTrace
	atID
	atStart
	atDuration
	atTexts
)

const (
	maxText = 512 // bytes of a name, a detail or an error
	maxSent = 256
)

func (r record) get(at int) uint64    { return binary.LittleEndian.Uint64(r[at:]) }
func (r record) set(at int, n uint64) { binary.LittleEndian.PutUint64(r[at:], n) }

// newRecord uses buffer if it can. The trace and the id are left to be set.
func newRecord(buffer []byte, correlator string, h *cluster.Header, s *cluster.Span) record {
	r, failure := record(buffer[:atTexts]), ""
	if s.Start.IsZero() {
		s.Start = time.Now()
	} else {
		r.set(atDuration, uint64(time.Since(s.Start)))
	}
	status := cluster.StatusSuccess
	if s.Err != nil {
		status, failure = cluster.StatusOf(s.Err), s.Err.Error()
	}
	for _, texts := range [][]string{
		{correlator, s.Kind, h.From, s.Address, shorten(s.Name), s.Topic, shorten(s.Detail), s.Node, shorten(string(status)), shorten(failure), h.ID},
		s.Sent[:min(len(s.Sent), maxSent)],
	} {
		for _, text := range texts {
			r = append(binary.AppendUvarint(r, uint64(len(text))), text...)
		}
	}
	r.set(atSize, uint64(len(r)))
	r.set(atStart, uint64(s.Start.UnixNano()))
	return r
}

func shorten(text string) string {
	if len(text) <= maxText {
		return text
	}
	return strings.ToValidUTF8(text[:maxText], "") + "…"
}

// span is the inverse of newRecord.
func (r record) span() (correlator string, s Span) {
	all, at := string(r), atTexts
	next := func() string {
		size, n := binary.Uvarint(r[at:])
		at += n + int(size)
		return all[at-int(size) : at]
	}
	correlator = next()
	s = Span{
		ID: ID(r.get(atID)), Start: time.Unix(0, int64(r.get(atStart))).UTC(), Duration: Milliseconds(time.Duration(r.get(atDuration))),
		Subject: Subject{next(), next(), next(), next(), next()},
		Detail:  next(), Node: next(), Status: cluster.Status(next()), Error: next(), Message: next(),
	}
	for at < len(r) {
		s.Sent = append(s.Sent, next())
	}
	return correlator, s
}

// page is records, one after the other.
type page []byte

func (p page) records(yield func(record) bool) {
	for len(p) > 0 {
		size := record(p).get(atSize)
		if !yield(record(p[:size])) {
			return
		}
		p = p[size:]
	}
}
