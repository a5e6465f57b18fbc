package page_test

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/page"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestMain(m *testing.M) { kittest.Main(m) }

func TestLimit(t *testing.T) {
	for asked, want := range map[int]int{0: 10, 1: 1, 50: 50, 51: 0, -1: 0} {
		if got, err := page.Limit(asked, 10, 50); got != want || (err != nil) != (want == 0) {
			t.Errorf("%d gives %d, %v", asked, got, err)
		}
	}
}

func TestAllEndsWithTheErrorOfAPage(t *testing.T) {
	broken := errors.New("broken")
	var errs []error
	for _, err := range page.All(func(after string) ([]string, string, error) {
		if after == "" {
			return []string{"a"}, "a", nil
		}
		return []string{"b"}, "b", broken
	}) {
		errs = append(errs, err)
	}
	if !slices.Equal(errs, []error{nil, broken}) {
		t.Errorf("got %v", errs)
	}
}

// cut makes one page of a list of distinct names, each of which is its own cursor.
type cut func(t *rapid.T, list []string, p page.Params) (entries []string, next string)

func byAdding(t *rapid.T, list []string, p page.Params) ([]string, string) {
	names := page.New[string](p.Limit)
	for _, name := range slices.Sorted(slices.Values(list)) {
		if name <= p.After {
			continue
		}
		if !names.Add(name, name) {
			break
		}
		if rapid.IntRange(0, 9).Draw(t, "too large") == 9 {
			names.Close()
		}
	}
	return names.Entries, names.Next
}

func bySelecting(_ *rapid.T, list []string, p page.Params) ([]string, string) {
	return page.Select(p, slices.Values(list), func(name string) string { return name })
}

func TestAnEntryThatStaysIsSeenOnceAndInOrder(t *testing.T) {
	names := func(pattern string) *rapid.Generator[[]string] {
		return rapid.SliceOfNDistinct(rapid.StringMatching(pattern), 0, 20, rapid.ID)
	}
	for name, cut := range map[string]cut{"Add": byAdding, "Select": bySelecting} {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			staying, limit := names(`[a-f]{2}`).Draw(t, "staying"), rapid.IntRange(1, 6).Draw(t, "limit")
			var seen []string
			for entry, err := range page.All(func(after string) ([]string, string, error) {
				list := slices.Concat(names(`[a-f]{3}`).Draw(t, "passing"), staying)
				entries, next := cut(t, list, page.Params{After: after, Limit: limit})
				more := len(entries) > 0 && entries[len(entries)-1] < slices.Max(list)
				if len(entries) > limit || more != (next != "") {
					t.Fatalf("after %q: %v, next %q", after, entries, next)
				}
				return entries, next, nil
			}) {
				if err != nil {
					t.Fatal(err)
				}
				if len(entry) == 2 {
					seen = append(seen, entry)
				}
			}
			if want := slices.Sorted(slices.Values(staying)); !slices.Equal(seen, want) {
				t.Fatalf("saw %v, want %v", seen, want)
			}
		}))
	}
}
