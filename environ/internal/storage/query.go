package storage

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/unit"
	"github.com/troupe-run/troupe/internal/kit/page"
)

type rangeParams struct {
	span
	page.Params
}

type point struct {
	Time  int64          `json:"time"`
	Value jsontext.Value `json:"value"`
}

type pointList struct {
	Points []point `json:"points"`
	// Next is the After of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

// between has for its cursor the time and the number of a point, with a dot between.
func (s *Store) between(p rangeParams) (*pointList, error) {
	const pageBytes = 1 << 20
	points, err := newPage[point](p.Params)
	if err != nil {
		return nil, err
	}
	var lastAt int64
	var lastNumber uint64
	if _, err := fmt.Sscanf(cmp.Or(p.After, "0.0"), "%d.%d", &lastAt, &lastNumber); err != nil || lastAt < 0 {
		return nil, cluster.Failf(cluster.StatusInvalid, `after must be the "next" of an earlier answer`)
	}
	size := 0
	err = s.walk(p.span, pointName(p.Series, lastAt, lastNumber), func(at int64, number uint64, value jsontext.Value) bool {
		if size > pageBytes {
			points.Close()
		}
		size += len(value)
		return points.Add(point{at, value}, strconv.FormatInt(at, 10)+"."+strconv.FormatUint(number, 10))
	})
	return &pointList{points.Entries, points.Next}, err
}

type aggregateParams struct {
	span
	// Every is the width of a bucket. Without it, there is one.
	Every unit.Millis `json:"every"`
	// Field picks the number from points that are objects.
	Field string `json:"field"`
}

type bucket struct {
	// Time is where the bucket begins, or without Every that of its first point.
	Time  int64   `json:"time"`
	Count int     `json:"count"`
	Sum   float64 `json:"sum"`
	Mean  float64 `json:"mean"`
	Min   float64 `json:"min"`
	Max   float64 `json:"max"`
	First float64 `json:"first"`
	Last  float64 `json:"last"`
}

func (b *bucket) add(x float64) {
	if b.Count == 0 {
		b.First, b.Min, b.Max = x, x, x
	}
	b.Count, b.Sum, b.Min, b.Max, b.Last = b.Count+1, b.Sum+x, min(b.Min, x), max(b.Max, x), x
	b.Mean = b.Sum / float64(b.Count)
}

type bucketList struct {
	Buckets []bucket `json:"buckets"`
	// Skipped counts the points that have no number.
	Skipped int `json:"skipped"`
}

func (s *Store) aggregate(p aggregateParams) (*bucketList, error) {
	const maxBuckets = 10_000
	list := new(bucketList)
	var refusal error
	err := s.walk(p.span, "", func(at int64, _ uint64, value jsontext.Value) bool {
		x, ok := numberIn(value, p.Field)
		if !ok {
			list.Skipped++
			return true
		}
		if p.Every > 0 {
			at -= at % int64(p.Every)
		}
		if n := len(list.Buckets); n == 0 || p.Every > 0 && list.Buckets[n-1].Time != at {
			list.Buckets = append(list.Buckets, bucket{Time: at})
		}
		last := &list.Buckets[len(list.Buckets)-1]
		switch last.add(x); {
		case len(list.Buckets) > maxBuckets:
			refusal = cluster.Failf(cluster.StatusTooLarge, "that makes more than %d buckets; raise every, or narrow from and to", maxBuckets)
		case math.IsInf(last.Sum, 0):
			refusal = cluster.Failf(cluster.StatusTooLarge, "the sum of the points up to the time %d is too large for a number", at)
		}
		return refusal == nil
	})
	if err = cmp.Or(err, refusal); err != nil {
		return nil, err
	}
	return list, nil
}

// numberIn takes true for 1 and false for 0, so that a mean is a duty cycle.
func numberIn(value jsontext.Value, field string) (float64, bool) {
	if field != "" {
		var fields map[string]jsontext.Value
		_ = json.Unmarshal(value, &fields) // what is no object has no field
		value = fields[field]
	}
	switch value.Kind() {
	case 't':
		return 1, true
	case 'f':
		return 0, true
	default:
		x, err := strconv.ParseFloat(string(value), 64)
		return x, err == nil
	}
}
