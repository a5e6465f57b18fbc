// Package datum is the values of EPL. Unlike JSON's they tell whole numbers from
// floats of two widths, and include NaN, times and periods.
package datum

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Kind is a type.
type Kind uint8

// The kinds. The zero Datum is null.
const (
	Null Kind = iota
	Bool
	Int // of 64 bits, for Java's int and long alike
	Float
	Double
	Period // as a number, its seconds
	String
	Time
	Layout // a date format
	List
	Map
	// Any is the kind of an expression that only its evaluation will tell.
	Any
)

func (k Kind) String() string {
	return [...]string{
		"null", "a boolean", "a whole number", "a float", "a double", "a period", "a string", "a date", "a date format",
		"a collection", "a map", "any value",
	}[k]
}

// Numeric reports whether k is a kind of number.
func (k Kind) Numeric() bool { return Int <= k && k <= Period }

// Datum is one value. It is immutable.
type Datum struct {
	kind   Kind
	months int32 // of a period
	n      int64 // a boolean, a whole number, the bits of a float, or milliseconds
	text   string
	rare   *rare
}

// rare keeps what few values need out of all the others.
type rare struct {
	items  []Datum
	object value.Value
	zone   *time.Location
}

// OfBool returns b.
func OfBool(b bool) Datum {
	if b {
		return Datum{kind: Bool, n: 1}
	}
	return Datum{kind: Bool}
}

// OfInt returns n.
func OfInt[N int | int64](n N) Datum { return Datum{kind: Int, n: int64(n)} }

// OfFloat returns f, rounded to 32 bits.
func OfFloat(f float64) Datum {
	return Datum{kind: Float, n: int64(math.Float64bits(float64(float32(f))))}
}

// OfDouble returns f.
func OfDouble(f float64) Datum { return Datum{kind: Double, n: int64(math.Float64bits(f))} }

// OfString returns s.
func OfString(s string) Datum { return Datum{kind: String, text: s} }

// OfLayout returns a date format.
func OfLayout(layout string) Datum { return Datum{kind: Layout, text: layout} }

// OfPeriod returns a length of time.
func OfPeriod(months int32, millis int64) Datum {
	return Datum{kind: Period, months: months, n: millis}
}

// OfTime returns t, to the millisecond.
func OfTime(t time.Time) Datum {
	return Datum{kind: Time, n: t.UnixMilli(), rare: &rare{zone: t.Location()}}
}

// OfList returns the items, and keeps the slice.
func OfList(items []Datum) Datum { return Datum{kind: List, rare: &rare{items: items}} }

// Of returns a JSON value. A number without a fraction is whole.
func Of(v value.Value) Datum {
	switch v.Kind() {
	case value.KindBool:
		return OfBool(v.True())
	case value.KindNumber:
		if digits, big := v.Big(); big {
			if n, err := strconv.ParseInt(digits, 10, 64); err == nil {
				return OfInt(n)
			}
		} else if f := v.Float(); f == math.Trunc(f) && math.Abs(f) < 1<<53 {
			return OfInt(int64(f))
		}
		return OfDouble(v.Float())
	case value.KindString:
		return OfString(v.Text())
	case value.KindArray:
		items := make([]Datum, len(v.Members()))
		for i, m := range v.Members() {
			items[i] = Of(m.Value)
		}
		return OfList(items)
	case value.KindObject:
		return Datum{kind: Map, rare: &rare{object: v}}
	}
	return Datum{}
}

// Kind returns d's type.
func (d Datum) Kind() Kind { return d.kind }

// IsNull reports whether d is null.
func (d Datum) IsNull() bool { return d.kind == Null }

// True reports whether d is the boolean true.
func (d Datum) True() bool { return d.kind == Bool && d.n == 1 }

// Float returns a number as a double.
func (d Datum) Float() float64 {
	switch d.kind {
	case Float, Double:
		return math.Float64frombits(uint64(d.n))
	case Period:
		const month = 30 * 24 * 60 * 60
		return float64(d.n)/1000 + float64(d.months)*month
	}
	return float64(d.n)
}

// Int returns a number without its fraction, as Java narrows one, or the UNIX
// milliseconds of a time.
func (d Datum) Int() int64 {
	if d.kind == Int || d.kind == Time {
		return d.n
	}
	switch f := d.Float(); {
	case math.IsNaN(f):
		return 0
	case f >= math.MaxInt64:
		return math.MaxInt64
	default:
		return int64(max(f, math.MinInt64))
	}
}

// Period returns the parts of a period. Any other number is seconds.
func (d Datum) Period() (months int, millis int64) {
	if d.kind == Period {
		return int(d.months), d.n
	}
	return 0, OfDouble(math.Round(d.Float() * 1000)).Int()
}

// Time returns a time, or the one that a number of milliseconds is in the zone.
func (d Datum) Time(zone *time.Location) time.Time {
	if d.kind == Time {
		zone = d.rare.zone
	}
	return time.UnixMilli(d.Int()).In(zone)
}

// Items returns those of a list.
func (d Datum) Items() []Datum {
	if d.kind != List {
		return nil
	}
	return d.rare.items
}

// JSON returns d as JSON, in which NaN and the infinities are null.
func (d Datum) JSON() value.Value {
	switch d.kind {
	case Null:
		return value.Value{}
	case Bool:
		return value.Bool(d.True())
	case Int:
		return value.Int(d.n)
	case Float: // with the digits that tell it from other floats, and no more
		f, _ := strconv.ParseFloat(strconv.FormatFloat(d.Float(), 'g', -1, 32), 64)
		return value.Number(f)
	case Double, Period:
		return value.Number(d.Float())
	case List:
		items := make([]value.Value, len(d.rare.items))
		for i, item := range d.rare.items {
			items[i] = item.JSON()
		}
		return value.Array(items...)
	case Map:
		return d.rare.object
	}
	return value.String(d.String())
}

// String returns a scalar as Java prints it, a time by ISO 8601, and a list or
// a map as JSON.
func (d Datum) String() string {
	switch d.kind {
	case String, Layout:
		return d.text
	case Int:
		return strconv.FormatInt(d.n, 10)
	case Float:
		return javaFloat(d.Float(), 32)
	case Double, Period:
		return javaFloat(d.Float(), 64)
	case Time:
		return d.Time(nil).Format("2006-01-02T15:04:05.000Z07:00")
	}
	return d.JSON().String()
}

func javaFloat(f float64, bits int) string {
	withFraction := func(digits string) string {
		if strings.Contains(digits, ".") {
			return digits
		}
		return digits + ".0"
	}
	switch abs := math.Abs(f); {
	case math.IsNaN(f):
		return "NaN"
	case math.IsInf(f, 1):
		return "Infinity"
	case math.IsInf(f, -1):
		return "-Infinity"
	case abs == 0 || 1e-3 <= abs && abs < 1e7:
		return withFraction(strconv.FormatFloat(f, 'f', -1, bits))
	}
	digits, exponent, _ := strings.Cut(strconv.FormatFloat(f, 'e', -1, bits), "e")
	power, _ := strconv.Atoi(exponent)
	return withFraction(digits) + "E" + strconv.Itoa(power)
}
