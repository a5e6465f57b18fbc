package script

import "testing"

func TestGarbageThatOutrunsTheCollectorIsNotTakenForHeld(t *testing.T) {
	const limit = 48
	for name, test := range map[string]struct {
		collections []collection // the last one repeats
		held        int64
		taken       int
	}{
		"a quiet heap":                  {[]collection{{live: 51, allocated: 11}}, 40, 1},
		"garbage, twice in a row":       {[]collection{{153, 113}, {269, 229}, {46, 6}}, 40, 3},
		"growth":                        {[]collection{{300, 200}}, 252, 1},
		"growth that began in the last": {[]collection{{240, 200}, {250, 10}}, 240, 2},
		"growth behind endless garbage": {[]collection{{300, 900}}, 252, 16},
	} {
		taken := 0
		held := measure(func() collection {
			taken++
			return test.collections[min(taken, len(test.collections))-1]
		}, limit)
		if held != test.held || taken != test.taken {
			t.Errorf("%s: %d held after %d collections, want %d after %d", name, held, taken, test.held, test.taken)
		}
	}
}
