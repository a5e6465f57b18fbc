package broker

import (
	"slices"
	"testing"
)

func TestThePacerKeepsOrderAndItsBound(t *testing.T) {
	const writes = 5 * maxPaced
	var p pacer
	var begun []int
	var underWay []func()
	for n := range writes {
		p.add(func(ended func()) {
			if begun = append(begun, n); n%3 == 0 {
				ended() // the store has refused it at once
			} else {
				underWay = append(underWay, ended)
			}
		})
	}
	most := 0
	for len(underWay) > 0 {
		most = max(most, len(underWay))
		shift(&underWay)()
	}
	if most != maxPaced || len(begun) != writes || !slices.IsSorted(begun) {
		t.Errorf("%d of %d writes were begun, at most %d at once; in order: %t", len(begun), writes, most, slices.IsSorted(begun))
	}
}
