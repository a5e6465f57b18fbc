package declared_test

import (
	"errors"
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/declared"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestMain(m *testing.M) { kittest.Main(m) }

// records is what an owner stores, by source.
type records map[string]declared.Digests

// declare returns the parts that are to take effect, and how many records were written.
func (r records) declare(source string, definition declared.Digests) (due declared.Digests, writes int) {
	h, _ := declared.Load(source, func(source string) (declared.Digests, error) { return maps.Clone(r[source]), nil })
	due = maps.Clone(definition)
	maps.DeleteFunc(due, func(part, digest string) bool { return !h.Declare(part, digest) })
	h.Save(func(source string, d declared.Digests) {
		r[source] = d
		writes++
	})
	return due, writes
}

func TestOnlyAnEditOfASourceCounts(t *testing.T) {
	r := make(records)
	for i, step := range []struct {
		source, digest string
		due            bool
	}{
		{"a", "1", true},
		{"a", "1", false},
		{"b", "1", false}, // a second node has the same project
		{"a", "2", true},
		{"b", "1", false}, // the second node restarts with its old project
		{declared.Anyone, "2", true},
		{declared.Anyone, "3", true},
		{"a", "2", false},
		{"a", "1", true}, // going back is an edit too
	} {
		if due, _ := r.declare(step.source, declared.Digests{declared.Whole: step.digest}); (len(due) > 0) != step.due {
			t.Errorf("step %d: %+v", i, step)
		}
	}
}

func TestAPartThatWasDroppedCountsWhenItComesBack(t *testing.T) {
	r, both := make(records), declared.Digests{"kept": "1", "dropped": "1"}
	r.declare("a", both)
	r.declare("a", declared.Digests{"kept": "1"})
	if due, _ := r.declare("a", both); !maps.Equal(due, declared.Digests{"dropped": "1"}) {
		t.Errorf("due: %v", due)
	}
}

func TestLoadReportsWhatCannotBeRead(t *testing.T) {
	broken := errors.New("broken")
	if _, err := declared.Load("a", func(string) (declared.Digests, error) { return nil, broken }); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestARepeatUndoesNothingAndAnEditIsNeverLost(t *testing.T) {
	definitions := rapid.MapOf(rapid.SampledFrom([]string{"x", "y", "z"}), rapid.SampledFrom([]string{"1", "2", "3"}))
	rapid.Check(t, func(t *rapid.T) {
		r, last, held := make(records), make(records), make(declared.Digests)
		for range 30 {
			source := rapid.SampledFrom([]string{declared.Anyone, "a", "b"}).Draw(t, "source")
			definition := last[source]
			if rapid.Bool().Draw(t, "edit") {
				definition = definitions.Draw(t, "definition")
			}
			due, writes := r.declare(source, definition)
			maps.Copy(held, due)
			for part, digest := range definition {
				edited := source == declared.Anyone || last[source][part] != digest
				if edited && held[part] != digest || !edited && due[part] != "" {
					t.Fatalf("%q declares %v after %v: %v is due, and %v is held", source, definition, last[source], due, held)
				}
			}
			if source != declared.Anyone && maps.Equal(definition, last[source]) && writes > 0 {
				t.Fatalf("a repeat by %q was written", source)
			}
			last[source] = definition
		}
	})
}
