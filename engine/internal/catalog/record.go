package catalog

import (
	"fmt"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/rule"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Record returns e as it is stored: a JSON object with "fact" and, where they
// apply, "rule": true, "author", and "expires" and "next" in UNIX microseconds.
func (e *Entry) Record() []byte {
	record := e.Fact.Append(append(make([]byte, 0, e.size+16), `{"fact":`...))
	if e.Rule != nil {
		record = value.AppendString(append(record, `,"rule":true,"author":`...), e.Author)
	}
	if !e.Expires.IsZero() {
		record = fmt.Appendf(record, `,"expires":%d`, e.Expires.UnixMicro())
	}
	if !e.Next.IsZero() {
		record = fmt.Appendf(record, `,"next":%d`, e.Next.UnixMicro())
	}
	return append(record, '}')
}

// ParseRecord is the inverse of Record. It applies no limit: what was stored
// under other limits opens whole.
func ParseRecord(id string, record []byte) (*Entry, error) {
	const anyDepth = 1 << 30
	v, err := value.Parse(record, anyDepth)
	if err != nil {
		return nil, err
	}
	f := form.New("record", v)
	e := &Entry{
		id:      id,
		Fact:    f.Get("fact").Required().Value,
		Author:  f.Get("author").Text(),
		Expires: micros(f.Get("expires")),
		Next:    micros(f.Get("next")),
	}
	e.size = len(e.Fact.Append(nil))
	if f.Get("rule").Bool() {
		e.Rule, err = rule.Parse(f.Get("fact").Get("rule").Value)
		f.Check(err)
	}
	return e, f.Err()
}

func micros(f form.Field) time.Time {
	if !f.Is(value.KindNumber) {
		return time.Time{}
	}
	return time.UnixMicro(int64(f.Value.Float()))
}
