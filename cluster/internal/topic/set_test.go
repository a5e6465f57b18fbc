package topic

import (
	"fmt"
	"slices"
	"testing"
)

func search(s *Set, filter string, now int64) (found []string, steps int) {
	s.Search(filter, now, func(topic string) bool {
		if steps++; topic != "" {
			found = append(found, topic)
		}
		return true
	})
	slices.Sort(found)
	return found, steps
}

func TestSetAndCoversAgree(t *testing.T) {
	filters := slices.DeleteFunc(all("a", "c", "$s", "", "+", "#"), func(f string) bool { return CheckFilter(f) != nil })
	topics := slices.DeleteFunc(all("a", "b", "$s", ""), func(s string) bool { return Check(s) != nil })
	slices.Sort(topics)
	var s Set
	compare := func(has []string) {
		t.Helper()
		for _, f := range filters {
			want := slices.DeleteFunc(slices.Clone(has), func(topic string) bool { return !Covers(f, topic) })
			if got, _ := search(&s, f, 0); !slices.Equal(got, want) || s.Len() != len(has) {
				t.Fatalf("%q found %q among %d, want %q among %d", f, got, s.Len(), want, len(has))
			}
		}
	}
	for range 2 { // the second time, half of them are there already, and the others take free numbers
		for _, topic := range topics {
			s.Add(topic, 0, 0)
		}
		compare(topics)
		odd := func(topic string) bool { return len(topic)%2 == 1 }
		s.DeleteFunc(odd)
		compare(slices.DeleteFunc(slices.Clone(topics), odd))
	}
}

func TestASearchTakesStepsForItsMatchesAlone(t *testing.T) {
	const matches = 10
	var s Set
	for n := range 20_000 {
		if s.Add(fmt.Sprintf("site%d/device%d/temperature", n%100, n), 0, 0); n%2000 == 0 {
			s.Add(fmt.Sprintf("site7/device%d/alarm", n), 0, 0)
			s.Add(fmt.Sprintf("site%d/name", n), 0, 0)
		}
	}
	for _, filter := range []string{"+/+/alarm", "site7/+/alarm", "+/+/alarm/#", "+/+", "+/name/#"} {
		if found, steps := search(&s, filter, 0); len(found) != matches || steps > 3*matches {
			t.Errorf("%s found %d in %d steps", filter, len(found), steps)
		}
	}
}

func TestExpiredTopicsAreNotFoundAndDoNotPileUp(t *testing.T) {
	var s Set
	s.Add("renewed/0", 1, 0)
	s.Add("renewed/0", 0, 0)
	for now := range int64(5000) {
		s.Add(fmt.Sprint("answer/", now), now+9, now)
	}
	if found, _ := search(&s, "+/+", 4999); len(found) != 11 || s.Len() > 30 {
		t.Errorf("found %q among %d", found, s.Len())
	}
}

func TestASearchOutlastsChanges(t *testing.T) {
	for _, filter := range []string{"+/+", "+/a"} {
		var s Set
		for n := range 500 {
			s.Add(fmt.Sprint("gone", n, "/a"), 0, 0)
			s.Add(fmt.Sprint("stays", n, "/a"), 0, 0)
		}
		stayed, steps := make(map[string]int), 0
		s.Search(filter, 0, func(topic string) bool {
			if topic != "" && topic[0] == 's' {
				stayed[topic]++
			}
			s.Remove(fmt.Sprint("gone", 499-steps, "/a"))
			s.Add(fmt.Sprint("new", steps%300, "/a"), 0, 0)
			steps++
			return true
		})
		for n := range 500 {
			if times := stayed[fmt.Sprint("stays", n, "/a")]; times != 1 {
				t.Fatalf("%s found topic %d %d times", filter, n, times)
			}
		}
	}
}
