package small_test

import (
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/small"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestMain(m *testing.M) { kittest.Main(m) }

func TestAMapBehavesAsGosDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m small.Map[int, int]
		want := make(map[int]int)
		for step := range 30 {
			key := rapid.IntRange(0, 3).Draw(t, "key")
			if rapid.Bool().Draw(t, "set") {
				m.Set(key, step+1)
				want[key] = step + 1
			} else {
				m.Delete(key)
				delete(want, key)
			}
			if got := maps.Collect(m.All); !maps.Equal(got, want) || m.Len() != len(want) || m.Get(key) != want[key] {
				t.Fatalf("it has %d entries, %v; want %v", m.Len(), got, want)
			}
		}
		for key := range m.All {
			m.Delete(key)
		}
		if m.Len() != 0 {
			t.Fatalf("%d entries are left", m.Len())
		}
	})
}
