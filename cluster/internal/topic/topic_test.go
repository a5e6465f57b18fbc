package topic

import (
	"slices"
	"testing"
)

// all returns every path of up to three levels over the words.
func all(words ...string) []string {
	paths := slices.Clone(words)
	for i := range len(words) + len(words)*len(words) {
		for _, word := range words {
			paths = append(paths, paths[i]+"/"+word)
		}
	}
	return paths
}

func TestTreeCoversAndOverlapAgree(t *testing.T) {
	filters := slices.DeleteFunc(all("a", "$s", "", "+", "#"), func(f string) bool { return CheckFilter(f) != nil })
	topics := slices.DeleteFunc(all("a", "b", "$s", ""), func(s string) bool { return Check(s) != nil })
	var tree Tree[string]
	for _, f := range filters {
		tree.Add(f, f)
	}
	matching := map[string][]string{}
	for _, topic := range topics {
		found := tree.Append(nil, topic)
		for _, f := range filters {
			if Covers(f, topic) != slices.Contains(found, f) {
				t.Errorf("Covers(%q, %q) = %v, but the tree found %q", f, topic, Covers(f, topic), found)
			}
		}
		for _, f := range found {
			matching[f] = append(matching[f], topic)
		}
	}
	for _, a := range filters {
		for _, b := range filters {
			shared := slices.DeleteFunc(slices.Clone(matching[b]), func(topic string) bool { return !Covers(a, topic) })
			if Covers(a, b) && len(shared) != len(matching[b]) || len(shared) > 0 && !Overlap(a, b) {
				t.Errorf("%q and %q share %q; Covers = %v, Overlap = %v", a, b, shared, Covers(a, b), Overlap(a, b))
			}
		}
		tree.Remove(a, a)
	}
	if tree.levels.Len() > 0 {
		t.Errorf("%v is left", tree.levels)
	}
}

func TestMatching(t *testing.T) {
	for _, c := range []struct {
		filter, topic string
		want          bool
	}{
		{"a/#", "a", true}, {"+/#", "a", true}, {"a/+", "a", false}, {"a/+", "a/", true},
		{"#", "$events/x", false}, {"$events/+", "$events/x", true}, {"a", "a/b", false},
	} {
		if Covers(c.filter, c.topic) != c.want || Overlap(c.filter, c.topic) != c.want {
			t.Errorf("%+v does not hold", c)
		}
	}
	for _, bad := range []string{"", "a/#/b", "a+", "$share/g", "$share//a", "$share/+/a", "a\x00"} {
		if CheckFilter(bad) == nil {
			t.Errorf("the filter %q was accepted", bad)
		}
	}
}
