package memory

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// A table is checked against a map, through enough keys to split and empty
// chunks, with undoing, committing and restoring in between.
func TestATableIsASortedMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	m, stored := new(Memory), map[string][]byte{}
	m.Create(Label{Rule: "r"})
	model := map[string]int64{}
	for round := range 60 {
		table, mark, changed := Open[int64](m.Of("r"), "t"), m.Mark(), maps.Clone(model)
		for range 400 {
			key := fmt.Sprintf("%04d", random.IntN(1500))
			if shrinking := round%20 >= 14; shrinking && table.Len() > 0 {
				key = table.At([]int{0, table.Len() - 1, table.Len() / 3}[round%3]).Key
			} else if random.IntN(4) > 0 {
				changed[key] = 1 + random.Int64N(1e9)
				table.PutDue(key, changed[key], changed[key])
				continue
			}
			table.Delete(key)
			delete(changed, key)
		}
		if random.IntN(4) == 0 {
			m.Undo(mark)
		} else {
			model = changed
		}
		maps.Insert(stored, m.Commit())
		checkTable(t, m, model)

		restored := new(Memory)
		for key, record := range stored {
			if err := restored.Restore(key, record); err != nil {
				t.Fatal(err)
			}
		}
		if checkTable(t, restored, model); restored.Size() != m.Size() {
			t.Fatalf("restored to %v, from %v", restored.Size(), m.Size())
		}
	}
}

func checkTable(t *testing.T, m *Memory, model map[string]int64) {
	t.Helper()
	table, keys := Open[int64](m.Of("r"), "t"), slices.Sorted(maps.Keys(model))
	all := table.Under("")
	if len(all) != len(keys) || table.Len() != len(keys) || table.At(len(keys)) != nil {
		t.Fatalf("the table has %d cells and says %d; want %d", len(all), table.Len(), len(keys))
	}
	for i, key := range keys {
		if v, _ := table.Get(key); all[i].Key != key || table.At(i) != all[i] || table.From(key) != all[i] || v != model[key] {
			t.Fatalf("cell %d is %s = %d; want %s = %d", i, all[i].Key, v, key, model[key])
		}
	}
	if len(model) > 0 && m.Due().Due != slices.Min(slices.Collect(maps.Values(model))) || len(model) == 0 && m.Due() != nil {
		t.Fatalf("%v is not the first that is due", m.Due())
	}
}
