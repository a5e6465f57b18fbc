package storage

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// model is what a store should hold: one series, and some keys.
type model struct {
	values map[string]int
	points [][2]int64 // time and value, in order of arrival
	keep   int64
}

func (m model) clone() model { return model{maps.Clone(m.values), slices.Clone(m.points), m.keep} }

type trial struct {
	node            *cluster.Node
	store           *Store
	now             int64
	staged, flushed model
	flying          []func()
}

func (x *trial) run(t *rapid.T, service, name, params string, args ...any) (result struct {
	Keys   []string
	Points []struct{ Time, Value int64 }
	Next   string
},
) {
	response := x.store.Run(service, name, fmt.Appendf(nil, params, args...))
	if response.Err() != nil || json.Unmarshal(response.JSON, &result) != nil {
		t.Fatalf("%s: %s", name, response.JSON)
	}
	return result
}

func (x *trial) expire(m *model) {
	m.points = slices.DeleteFunc(m.points, func(p [2]int64) bool { return m.keep > 0 && p[0] < x.now-m.keep })
}

func (x *trial) flush(t *rapid.T) {
	var b cluster.Batch
	landed := x.store.Flush(&b)
	x.flushed, x.flying = x.staged.clone(), append(x.flying, func() {
		if err := x.node.Write(context.Background(), &b); err != nil {
			t.Fatal(err)
		}
		landed()
	})
}

func (x *trial) land(*rapid.T) {
	if len(x.flying) > 0 {
		x.flying[0]()
		x.flying = x.flying[1:]
	}
}

func (x *trial) check(t *rapid.T) {
	x.expire(&x.staged)
	x.expire(&x.flushed)
	var keys []string
	for after, more := "", true; more; more = after != "" {
		page := x.run(t, guest.Storage, "keys", `{"prefix": "a", "limit": 2, "after": %q}`, after)
		keys, after = append(keys, page.Keys...), page.Next
	}
	want := slices.DeleteFunc(slices.Sorted(maps.Keys(x.staged.values)), func(key string) bool { return !strings.HasPrefix(key, "a") })
	var points [][2]int64
	for after, more := "", true; more; more = after != "" {
		page := x.run(t, guest.Timeseries, "range", `{"series": "s", "limit": 2, "after": %q}`, after)
		for _, p := range page.Points {
			points = append(points, [2]int64{p.Time, p.Value})
		}
		after = page.Next
	}
	wantPoints := slices.Clone(x.staged.points)
	slices.SortStableFunc(wantPoints, func(a, b [2]int64) int { return int(a[0] - b[0]) })
	if !slices.Equal(keys, want) || !slices.Equal(points, wantPoints) {
		t.Fatalf("got  %v %v\nwant %v %v", keys, points, want, wantPoints)
	}
}

func (x *trial) actions() map[string]func(*rapid.T) {
	key, number := rapid.StringMatching("[ab]{1,2}"), rapid.Int64Range(0, 9)
	return map[string]func(*rapid.T){
		"set": func(t *rapid.T) {
			k, v := key.Draw(t, "key"), int(number.Draw(t, "value"))
			x.run(t, guest.Storage, "set", `{"key": %q, "value": %d}`, k, v)
			x.staged.values[k] = v
		},
		"delete": func(t *rapid.T) {
			k := key.Draw(t, "key")
			x.run(t, guest.Storage, "delete", `{"key": %q}`, k)
			delete(x.staged.values, k)
		},
		"append": func(t *rapid.T) {
			p := [2]int64{x.now + number.Draw(t, "ahead"), number.Draw(t, "value")}
			x.run(t, guest.Timeseries, "append", `{"series": "s", "time": %d, "value": %d}`, p[0], p[1])
			x.staged.points = append(x.staged.points, p)
		},
		"retain": func(t *rapid.T) {
			x.staged.keep = number.Draw(t, "for")
			x.run(t, guest.Timeseries, "retain", `{"series": "s", "for": %d}`, x.staged.keep)
		},
		"drop": func(t *rapid.T) {
			x.run(t, guest.Timeseries, "drop", `{"series": "s"}`)
			x.staged.points, x.staged.keep = nil, 0
		},
		"prune": func(t *rapid.T) {
			if _, err := x.store.Prune(); err != nil {
				t.Fatal(err)
			}
		},
		"wait":    func(t *rapid.T) { x.now += number.Draw(t, "milliseconds") },
		"discard": func(*rapid.T) { x.store.Discard(); x.staged = x.flushed.clone() },
		"flush":   x.flush,
		"land":    x.land,
		"":        x.check,
	}
}

func TestAStoreReadsItsOwnWritesWhereverTheyAre(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1") // a number
	}
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	if err != nil || node.Start() != nil {
		t.Fatal(err)
	}
	defer node.Close(t.Context())
	trials := 0
	rapid.Check(t, func(t *rapid.T) {
		trials++
		x := &trial{node: node, store: Open(node, fmt.Sprint(trials), 1<<20), now: 1000, staged: model{values: make(map[string]int)}}
		x.flushed, x.store.now = x.staged.clone(), func() time.Time { return time.UnixMilli(x.now) }
		t.Repeat(x.actions())

		// With all deleted, nothing counts against the limit.
		for key := range x.staged.values {
			x.run(t, guest.Storage, "delete", `{"key": %q}`, key)
		}
		x.run(t, guest.Timeseries, "drop", `{"series": "s"}`)
		if used, err := x.store.usage(); used != 0 || err != nil {
			t.Fatalf("%d bytes are left: %v", used, err)
		}
	})
}
