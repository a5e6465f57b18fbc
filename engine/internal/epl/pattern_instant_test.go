package epl_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestWhatTakesNoTimeIsNotRepeated(t *testing.T) {
	for repetition, rows := range map[string]int{
		"every timer:interval(a.n)":                                        1,
		"every timer:interval(a.n sec)":                                    1,
		"every-distinct(a.n) timer:interval(a.n)":                          1,
		"every (timer:interval(a.n) and not other)":                        1,
		"every (timer:interval(a.n) -> timer:interval(0))":                 1,
		"every (other or timer:interval(a.n))":                             1,
		"every [1] timer:interval(a.n)":                                    1,
		"timer:interval(a.n) until other":                                  0,
		"every (other where timer:within(a.n))":                            0,
		"every (other and not timer:interval(a.n))":                        0,
		"every (timer:interval(0) -> other where timer:withinmax(a.n, 2))": 0,
	} {
		for _, n := range []string{"0", "-5", "0.0001", `"NaN"`} {
			b := newBench(t, "select 1 from pattern [every a=iotEvent -> ("+repetition+")]")
			b.step(`{"n": ` + n + `}`)
			got, fault := len(b.pass(time.Second)), fmt.Sprint(b.fault)
			if got != rows || b.memory.Due() != nil || !strings.Contains(fault, "stops repeating") {
				t.Errorf("%s with %s gave %d rows and the fault %s; a timer is left: %t", repetition, n, got, fault, b.memory.Due() != nil)
			}
		}
	}
}

func TestAPeriodOfZeroEndsNothingElse(t *testing.T) {
	const zero, two = `{"n": 0}`, `{"n": 2}`
	for _, c := range []struct{ pattern, steps, want string }{
		{"every a=iotEvent -> every timer:interval(a.n)", zero + "|0s|" + two + "|4s", "2: [0]; 4: [2] [2]"},
		{"every (a=iotEvent -> timer:interval(a.n))", zero + "|0s|" + zero + "|0s", "2: [0]; 4: [0]"},
		{"a=iotEvent -> every (timer:interval(a.n) -> iotEvent)", zero + "|1s|{}|1s|{}", "3: [0]; 5: [0]"},
		{"a=iotEvent -> every (timer:interval(a.n) -> timer:interval(2))", zero + "|5s", "2: [0] [0]"},
		{"a=iotEvent -> [3] timer:interval(a.n)", zero + "|1s", "2: [0]"},
		{"a=iotEvent -> timer:interval(a.n) until iotEvent", zero + "|1s|{}", "3: [0]"},
		// A round that has waited for an event is tried again when its timer fails.
		{"every (a=iotEvent -> timer:interval(a.n))", "{}|" + two + "|2s", "3: [2]"},
		// This period shrinks: 2 s, 1 s, and then nothing.
		{"a=iotEvent -> every timer:interval(a.n - Math.floor(current_timestamp.getSecondOfMinute() * 0.7))", two + "|9s", "2: [2] [2]"},
	} {
		if got := transcript(t, "select a.n as c from pattern ["+c.pattern+"]", strings.Split(c.steps, "|")...); got != c.want {
			t.Errorf("%s\ngot  %.200s\nwant %s", c.pattern, got, c.want)
		}
	}
}

func TestWhatFailsAtOnceIsNotTriedAgain(t *testing.T) {
	for _, round := range []string{
		"timer:interval(0) -> timer:interval(a.missing)",
		"timer:interval(a.n) -> other where timer:within(a.missing)",
		"timer:interval(0) -> timer:interval(a.n) -> timer:at(a.missing, *, *, *, *)",
		"timer:interval(0) -> timer:schedule(iso: a.missing)",
	} {
		b := newBench(t, "select 1 from pattern [a=iotEvent -> every ("+round+")]")
		b.step(`{"n": 0}`)
		if rows := b.pass(time.Second); len(rows) > 0 || b.memory.Due() != nil || b.fault == nil {
			t.Errorf("%s gave %d rows and the fault %v; a timer is left: %t", round, len(rows), b.fault, b.memory.Due() != nil)
		}
	}
}
