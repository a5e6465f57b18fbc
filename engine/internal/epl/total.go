package epl

import (
	"math"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
)

// total is the running state of one aggregate in one group. A value that has
// left leaves no mark on a sum, as it would on a plain one: a NaN for ever, and
// a huge number by the digits that it drowned.
type total struct {
	N    int64       `json:"n,omitzero"`
	Kept datum.Datum `json:"kept,omitzero"`

	Whole int64 `json:"whole,omitzero"` // the sum of the whole numbers
	Reals int64 `json:"reals,omitzero"` // how many others there are
	Sum   wide  `json:"sum,omitzero"`
	// Squares is the sum of the squares of all that are finite.
	Squares wide `json:"squares,omitzero"`
	// Above and Below count infinities. A NaN counts as one of each.
	Above int64 `json:"above,omitzero"`
	Below int64 `json:"below,omitzero"`
}

// wide is a number with twice the digits of a double: the sum of its halves.
type wide [2]float64

func (w wide) plus(f float64) wide {
	sum := w[0] + f
	part := sum - w[0]
	rest := w[0] - (sum - part) + (f - part) + w[1]
	high := sum + rest
	return wide{high, rest - (high - sum)}
}

func (w wide) plusProduct(a, b float64) wide {
	product := float64(a * b) // the conversion keeps the compiler from fusing it
	return w.plus(product).plus(math.FMA(a, b, -product))
}

// huge counts as infinite, so that no sum of squares overflows.
const huge = 1e140

// add follows a change of N.
func (t *total) add(d datum.Datum, sign int, squared bool) {
	f, step := d.Float(), int64(sign)
	const small = 1 << 44 // millions of these do not overflow
	switch {
	case t.N == 0:
		*t = total{}
		return
	case !(math.Abs(f) < huge):
		if !(f < 0) {
			t.Above += step
		}
		if !(f > 0) {
			t.Below += step
		}
		return
	case d.Kind() == datum.Int && math.Abs(f) < small:
		t.Whole += step * d.Int()
	default:
		if t.Reals, t.Sum = t.Reals+step, t.Sum.plus(float64(sign)*f); t.Reals == 0 {
			t.Sum = wide{}
		}
	}
	if squared {
		t.Squares = t.Squares.plusProduct(float64(sign)*f, f)
	}
}

func (t *total) sum() datum.Datum {
	switch {
	case t.Above > 0 && t.Below > 0:
		return datum.OfDouble(math.NaN())
	case t.Above+t.Below > 0:
		return datum.OfDouble(math.Inf(int(t.Above - t.Below)))
	case t.Reals == 0:
		return datum.OfInt(t.Whole)
	}
	return datum.OfDouble(t.Sum.plus(float64(t.Whole))[0])
}

// deviation is that of a sample: the root of (n·Σx² − (Σx)²) / n(n−1).
func (t *total) deviation() datum.Datum {
	switch {
	case t.N < 2:
		return datum.Datum{}
	case t.Above+t.Below > 0:
		return datum.OfDouble(math.NaN())
	}
	n, sum := float64(t.N), t.Sum.plus(float64(t.Whole))
	spread := wide{}.plusProduct(n, t.Squares[0]).plusProduct(-sum[0], sum[0]).plusProduct(n, t.Squares[1]).plusProduct(-2*sum[0], sum[1])
	return datum.OfDouble(math.Sqrt(max(spread[0], 0) / (n * (n - 1))))
}
