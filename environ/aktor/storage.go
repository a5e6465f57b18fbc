package aktor

import (
	"context"
	"encoding/json"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// Storage is an aktor's private keys, with JSON values. It is replicated, and
// stays until the aktor is destroyed.
type Storage struct{ aktor *Aktor }

// Storage returns the aktor's keys.
func (a *Aktor) Storage() Storage { return Storage{a} }

type fields = map[string]any

func (a *Aktor) use(ctx context.Context, service, name string, params fields, result any) error {
	return a.send(ctx, guest.Act{Verb: guest.Store, Target: service, Name: name}, params, result)
}

// Get unmarshals the value of a key. If there is none, it leaves into as it is.
func (s Storage) Get(ctx context.Context, key string, into any) (found bool, _ error) {
	var result struct{ Value json.RawMessage }
	if err := s.aktor.use(ctx, guest.Storage, "get", fields{"key": key}, &result); err != nil || result.Value == nil {
		return false, err
	}
	return true, json.Unmarshal(result.Value, into)
}

// Set marshals a value, and stores it under a key.
func (s Storage) Set(ctx context.Context, key string, value any) error {
	return s.aktor.use(ctx, guest.Storage, "set", fields{"key": key, "value": value}, nil)
}

// Delete removes a key, if there is one.
func (s Storage) Delete(ctx context.Context, key string) error {
	return s.aktor.use(ctx, guest.Storage, "delete", fields{"key": key}, nil)
}

// Keys returns those that start with a prefix, in order.
func (s Storage) Keys(ctx context.Context, prefix string) (keys []string, _ error) {
	for params := (fields{"prefix": prefix}); ; {
		var page struct {
			Keys []string
			Next string
		}
		err := s.aktor.use(ctx, guest.Storage, "keys", params, &page)
		if keys, params["after"] = append(keys, page.Keys...), page.Next; err != nil || page.Next == "" {
			return keys, err
		}
	}
}

// Series is one of an aktor's private series of points in time, to the
// millisecond. It exists once something is appended to it.
type Series struct {
	aktor *Aktor
	name  string
}

// Series returns the aktor's series with a name.
func (a *Aktor) Series(name string) Series { return Series{a, name} }

// Point is a value at a time.
type Point struct {
	Time  time.Time
	Value json.RawMessage
}

// Span is the time from From up to, but without, To. Either may be zero, for no bound.
type Span struct{ From, To time.Time }

// Bucket sums up the numbers in a stretch of time.
type Bucket struct {
	Time                             time.Time `json:"-"`
	Count                            int
	Sum, Mean, Min, Max, First, Last float64
}

func (s Series) use(ctx context.Context, name string, times map[string]time.Time, params fields, result any) error {
	params["series"] = s.name
	for name, t := range times {
		if !t.IsZero() {
			params[name] = t.UnixMilli()
		}
	}
	return s.aktor.use(ctx, guest.Timeseries, name, params, result)
}

func (s Span) times() map[string]time.Time { return map[string]time.Time{"from": s.From, "to": s.To} }

// Append marshals a value, and adds it as a point. The zero time is now.
func (s Series) Append(ctx context.Context, at time.Time, value any) error {
	return s.use(ctx, "append", map[string]time.Time{"time": at}, fields{"value": value}, nil)
}

// Range returns the points of a span, oldest first.
func (s Series) Range(ctx context.Context, span Span) (points []Point, _ error) {
	for params := (fields{}); ; {
		var page struct {
			Points []struct {
				Time  int64
				Value json.RawMessage
			}
			Next string
		}
		err := s.use(ctx, "range", span.times(), params, &page)
		for _, p := range page.Points {
			points = append(points, Point{time.UnixMilli(p.Time), p.Value})
		}
		if params["after"] = page.Next; err != nil || page.Next == "" {
			return points, err
		}
	}
}

// Aggregate returns the buckets of a span that have a number in them. Each is as
// wide as every, or if that is zero, there is one. field, unless it is empty,
// picks the number from points that are objects.
func (s Series) Aggregate(ctx context.Context, span Span, every time.Duration, field string) (buckets []Bucket, _ error) {
	var result struct {
		Buckets []struct {
			Bucket
			Millis int64 `json:"time"`
		}
	}
	err := s.use(ctx, "aggregate", span.times(), fields{"every": every.Milliseconds(), "field": field}, &result)
	for _, b := range result.Buckets {
		b.Time = time.UnixMilli(b.Millis)
		buckets = append(buckets, b.Bucket)
	}
	return buckets, err
}

// Retain has points deleted once they are older than a length of time. Zero keeps
// them for ever, as is the default.
func (s Series) Retain(ctx context.Context, length time.Duration) error {
	return s.use(ctx, "retain", nil, fields{"for": length.Milliseconds()}, nil)
}

// Drop deletes the series.
func (s Series) Drop(ctx context.Context) error { return s.use(ctx, "drop", nil, fields{}, nil) }
