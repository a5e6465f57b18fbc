// Package unit reads the quantities in Environ's params. Each can be a plain
// number, as Environ's callers have always written it, or text.
package unit

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/go-json-experiment/json"
)

// most keeps a quantity clear of overflow, and exact in JavaScript. As a time, it
// is in the year 2248.
const most = 1 << 43

// Millis is a length of time: milliseconds, or text such as "90s" or "7d".
type Millis int64

// Of returns a duration as Millis.
func Of(d time.Duration) Millis { return Millis(d.Milliseconds()) }

// Duration is the inverse of Of.
func (m Millis) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// UnmarshalJSON implements json.Unmarshaler.
func (m *Millis) UnmarshalJSON(data []byte) error {
	return set(m, data, `milliseconds that are not negative, or text such as "30s"`, func(text string) (int64, error) {
		if days, ok := strings.CutSuffix(text, "d"); ok {
			n, err := strconv.ParseInt(days, 10, 32)
			return n * 24 * time.Hour.Milliseconds(), err
		}
		d, err := time.ParseDuration(text)
		return d.Milliseconds(), err
	})
}

// Moment is a point in time: UNIX milliseconds, or RFC 3339 text.
type Moment int64

// UnmarshalJSON implements json.Unmarshaler.
func (m *Moment) UnmarshalJSON(data []byte) error {
	return set(m, data, `milliseconds since 1970, or text such as "2026-01-31T08:00:00Z"`, func(text string) (int64, error) {
		t, err := time.Parse(time.RFC3339, text)
		return t.UnixMilli(), err
	})
}

// Bytes is a size: bytes, or text such as "128MiB".
type Bytes int64

// UnmarshalJSON implements json.Unmarshaler.
func (b *Bytes) UnmarshalJSON(data []byte) error {
	return set(b, data, `a number of bytes, or text such as "128MiB"`, func(text string) (int64, error) {
		n, err := humanize.ParseBytes(text)
		return int64(min(n, most+1)), err
	})
}

func (b Bytes) String() string { return humanize.IBytes(uint64(b)) }

// set takes a JSON number as it is, and has parse read a string. Its error
// completes "must be".
func set[T ~int64](into *T, data []byte, want string, parse func(string) (int64, error)) error {
	var number float64
	err := json.Unmarshal(data, &number)
	if text := ""; err != nil && json.Unmarshal(data, &text) == nil {
		var n int64
		n, err = parse(text)
		number = float64(n)
	}
	if err != nil || number < 0 || number > most {
		return errors.New(want)
	}
	*into = T(number)
	return nil
}
