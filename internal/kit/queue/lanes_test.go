package queue_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

var (
	errDown = errors.New("down")
	start   = time.Unix(1e9, 0)
)

func newLanes() *queue.Lanes {
	return &queue.Lanes{Retry: retry.Policy{First: 200 * time.Millisecond, Max: 30 * time.Second}, GiveUpAfter: 15 * time.Minute}
}

func add(s *queue.Lanes, host, lane, name string) {
	s.Add(queue.Route{Host: host, Lane: host + lane, Local: host == "bus", Yielding: true}, queue.Item{Name: name, Created: start})
}

// runUntil ends each delivery at once, and moves a virtual clock on until the lanes are empty or a time has passed.
func runUntil(s *queue.Lanes, end time.Duration, answer func(name string, at time.Duration) queue.Outcome) (results []queue.Result) {
	for now := start; !s.Empty() && now.Sub(start) <= end; now = s.Due(now) {
		for d := s.Next(now); d != nil; d = s.Next(now) {
			d.Run(context.Background(), func(i int, done func(queue.Outcome)) { done(answer(d.Items[i].Name, now.Sub(start))) })
			results = append(results, s.Finish(d, now)...)
		}
	}
	return results
}

func namesOf(results []queue.Result, verdict queue.Verdict) (names []string) {
	for _, r := range results {
		if r.Verdict == verdict {
			names = append(names, r.Name)
		}
	}
	return names
}

// Deliveries end in any order and in any way, while more items come.
func TestEveryItemEndsOnceAndInTheOrderOfItsLane(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, now := newLanes(), start
		waiting, toAdd := make(map[string][]string), rapid.IntRange(1, 120).Draw(t, "items")
		var underWay []*queue.Delivery
		outcomes := []queue.Outcome{{}, {}, {Err: errDown}, {Err: queue.ErrUnreachable}, {Err: errDown, Rejected: true}, {Err: errDown, Final: true}}
		for steps := 0; toAdd > 0 || !s.Empty(); steps++ {
			for ; toAdd > 0 && (s.Empty() || rapid.IntRange(0, 3).Draw(t, "adds") > 0); toAdd-- {
				host := strconv.Itoa(rapid.IntRange(0, 1).Draw(t, "host"))
				lane := fmt.Sprint(host, "/", rapid.IntRange(0, 11).Draw(t, "lane"))
				item := queue.Item{Name: fmt.Sprint(lane, " ", toAdd), Created: now, Pipelined: rapid.Bool().Draw(t, "pipelined")}
				s.Add(queue.Route{Host: host, Lane: lane}, item)
				waiting[lane] = append(waiting[lane], item.Name)
			}
			for d := s.Next(now); d != nil; d = s.Next(now) {
				underWay = append(underWay, d)
			}
			if len(underWay) == 0 {
				if now = s.Due(now); now.IsZero() || steps > 10_000 {
					t.Fatalf("nothing is under way or due, and %v wait", waiting)
				}
				continue
			}
			at := rapid.IntRange(0, len(underWay)-1).Draw(t, "ends")
			d := underWay[at]
			underWay = slices.Delete(underWay, at, at+1)
			d.Run(t.Context(), func(_ int, done func(queue.Outcome)) { done(rapid.SampledFrom(outcomes).Draw(t, "outcome")) })
			for _, r := range s.Finish(d, now) {
				lane, _, _ := strings.Cut(r.Name, " ")
				if len(waiting[lane]) == 0 || waiting[lane][0] != r.Name {
					t.Fatalf("%s was sent while %v waited", r.Name, waiting[lane])
				}
				if r.Verdict != queue.Retry {
					waiting[lane] = waiting[lane][1:]
				}
			}
		}
		if left := slices.Concat(slices.Collect(maps.Values(waiting))...); len(left) > 0 {
			t.Fatalf("%v were lost", left)
		}
	})
}

func TestHostsThatHangLeaveSendersForTheOthers(t *testing.T) {
	for hosts, want := range map[int]string{1: "32 32 true", 5: "64 8 true", 100: "128 1 true", 1000: "256 0 true"} {
		s, hanging := newLanes(), 0
		for i := range 100 * hosts {
			add(s, strconv.Itoa(i%hosts), fmt.Sprint("/", i), strconv.Itoa(i))
		}
		for s.Next(start) != nil {
			hanging++
		}
		for i := range 100 {
			add(s, "pager", strconv.Itoa(i), "page")
		}
		paged := 0
		for s.Next(start) != nil {
			paged++
		}
		add(s, "bus", "", "alarm")
		if got := fmt.Sprint(hanging, paged, s.Next(start) != nil); got != want {
			t.Errorf("with %d hosts: got %s, want %s", hosts, got, want)
		}
	}
}

func TestAHostThatIsDownHasOnePause(t *testing.T) {
	s := newLanes()
	for i := range 1000 {
		add(s, "down", fmt.Sprint("/", i), strconv.Itoa(i))
	}
	results := runUntil(s, time.Hour, func(_ string, at time.Duration) queue.Outcome {
		if at < time.Minute {
			return queue.Outcome{Err: queue.ErrUnreachable}
		}
		return queue.Outcome{}
	})
	if failed, delivered := len(namesOf(results, queue.Retry)), len(namesOf(results, queue.Delivered)); failed > 20 || delivered != 1000 {
		t.Errorf("%d attempts failed, and %d succeeded", failed, delivered)
	}
}

func TestAHostThatAnswersWithFailuresGetsFewAttempts(t *testing.T) {
	s := newLanes()
	for i := range 1000 {
		add(s, "failing", fmt.Sprint("/", i), strconv.Itoa(i))
	}
	results := runUntil(s, 10*time.Second, func(string, time.Duration) queue.Outcome { return queue.Outcome{Err: errDown} })
	if len(results) > 60 {
		t.Errorf("%d attempts were made", len(results))
	}
}

func TestItemsAreSetAsideOnceTheOutageIsOld(t *testing.T) {
	for _, failure := range []error{queue.ErrUnreachable, errDown} {
		s := newLanes()
		for i := range 10_000 { // too many for each to have had an attempt by then
			add(s, "down", fmt.Sprint("/", i/2), strconv.Itoa(i))
		}
		var last time.Duration
		results := runUntil(s, time.Hour, func(_ string, at time.Duration) queue.Outcome {
			last = at
			return queue.Outcome{Err: failure}
		})
		if dead := len(namesOf(results, queue.SetAside)); dead != 10_000 || last < 15*time.Minute || last > 16*time.Minute {
			t.Errorf("%v: %d were set aside, the last after %s", failure, dead, last)
		}
	}
}

func TestALaneYieldsToABadItemButNotToAnOutage(t *testing.T) {
	for rejected, want := range map[string]string{"on": "[off more on]", "on off": "[more on off]", "on off more": "[on off more]"} {
		s := newLanes()
		for _, name := range []string{"on", "off", "more"} {
			add(s, "h", "", name)
		}
		results := runUntil(s, time.Hour, func(name string, at time.Duration) queue.Outcome {
			if at < 5*time.Minute && strings.Contains(rejected, name) {
				return queue.Outcome{Err: errDown, Rejected: true}
			}
			return queue.Outcome{}
		})
		if got := fmt.Sprint(namesOf(results, queue.Delivered)); got != want {
			t.Errorf("with %s rejected for a while: got %s, want %s", rejected, got, want)
		}
	}
}

// A gateway answers 503 for each device that is offline.
func TestFailingLanesDoNotStarveAGoodOneOfAHostThatAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		place          int
		wellAt, within time.Duration
	}{
		"the newest":          {40, 0, time.Second},
		"one in the middle":   {25, 0, 10 * time.Second},
		"one that comes back": {0, 5 * time.Minute, 45 * time.Second},
	} {
		s := newLanes()
		for i := range 41 {
			add(s, "gateway", fmt.Sprint("/", i), strconv.Itoa(i))
		}
		deliveredAt := time.Hour
		runUntil(s, 10*time.Minute, func(name string, at time.Duration) queue.Outcome {
			if name != strconv.Itoa(c.place) || at < c.wellAt {
				return queue.Outcome{Err: errDown}
			}
			deliveredAt = at
			return queue.Outcome{}
		})
		if waited := deliveredAt - c.wellAt; waited > c.within {
			t.Errorf("%s waited %s", name, waited)
		}
	}
}
