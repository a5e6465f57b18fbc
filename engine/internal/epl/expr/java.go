package expr

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
)

// classes are those that Perseo's rules can name without a package. Some have
// nothing here, and are listed so that they are refused rather than taken for
// attributes.
var classes = strings.Fields(`Math StrictMath String Double Float Integer Long Short Byte Boolean Character Object Objects System
	Runtime Thread Class Date Calendar GregorianCalendar TimeZone Locale Random UUID Arrays Collections Optional Base64 List Map Set
	BigDecimal BigInteger SimpleDateFormat DateTimeFormatter DateTimeUtils`)

var constants = map[string]datum.Datum{
	"Math.PI": datum.OfDouble(math.Pi), "Math.E": datum.OfDouble(math.E),
	"Integer.MAX_VALUE": datum.OfInt(math.MaxInt32), "Integer.MIN_VALUE": datum.OfInt(math.MinInt32),
	"Long.MAX_VALUE": datum.OfInt[int64](math.MaxInt64), "Long.MIN_VALUE": datum.OfInt[int64](math.MinInt64),
	"Float.MAX_VALUE": datum.OfFloat(math.MaxFloat32), "Double.MAX_VALUE": datum.OfDouble(math.MaxFloat64),
	"Double.MIN_VALUE": datum.OfDouble(math.SmallestNonzeroFloat64), "Double.NaN": datum.OfDouble(math.NaN()),
	"Double.POSITIVE_INFINITY": datum.OfDouble(math.Inf(1)), "Double.NEGATIVE_INFINITY": datum.OfDouble(math.Inf(-1)),
	"Boolean.TRUE": datum.OfBool(true), "Boolean.FALSE": datum.OfBool(false),

	"Calendar.YEAR": datum.OfInt(1), "Calendar.MONTH": datum.OfInt(2), "Calendar.WEEK_OF_YEAR": datum.OfInt(3),
	"Calendar.DATE": datum.OfInt(5), "Calendar.DAY_OF_MONTH": datum.OfInt(5), "Calendar.DAY_OF_YEAR": datum.OfInt(6),
	"Calendar.DAY_OF_WEEK": datum.OfInt(7), "Calendar.HOUR": datum.OfInt(10), "Calendar.HOUR_OF_DAY": datum.OfInt(11),
	"Calendar.MINUTE": datum.OfInt(12), "Calendar.SECOND": datum.OfInt(13), "Calendar.MILLISECOND": datum.OfInt(14),
	"Calendar.SUNDAY": datum.OfInt(1), "Calendar.MONDAY": datum.OfInt(2), "Calendar.TUESDAY": datum.OfInt(3),
	"Calendar.WEDNESDAY": datum.OfInt(4), "Calendar.THURSDAY": datum.OfInt(5), "Calendar.FRIDAY": datum.OfInt(6),
	"Calendar.SATURDAY": datum.OfInt(7),
}

// statics give null where Java would throw, as they do in Esper.
var statics = map[string]function{
	"Math.sqrt": math1(math.Sqrt), "Math.cbrt": math1(math.Cbrt), "Math.exp": math1(math.Exp),
	"Math.log": math1(math.Log), "Math.log10": math1(math.Log10), "Math.log1p": math1(math.Log1p),
	"Math.floor": math1(math.Floor), "Math.ceil": math1(math.Ceil), "Math.rint": math1(math.RoundToEven),
	"Math.sin": math1(math.Sin), "Math.cos": math1(math.Cos), "Math.tan": math1(math.Tan),
	"Math.asin": math1(math.Asin), "Math.acos": math1(math.Acos), "Math.atan": math1(math.Atan),
	"Math.sinh": math1(math.Sinh), "Math.cosh": math1(math.Cosh), "Math.tanh": math1(math.Tanh),
	"Math.pow": math2(math.Pow), "Math.atan2": math2(math.Atan2), "Math.hypot": math2(math.Hypot),
	"Math.toRadians": math1(func(f float64) float64 { return f * (math.Pi / 180) }),
	"Math.toDegrees": math1(func(f float64) float64 { return f * (180 / math.Pi) }),
	"Math.signum":    math1(signum),
	"Math.abs":       numeric(1, datum.Any, absolute),
	"Math.round":     numeric(1, datum.Int, func(n []datum.Datum) datum.Datum { return round(n[0]) }),
	"Math.floorMod":  numeric(2, datum.Int, floorMod),
	"Math.min": numeric(2, datum.Any, func(n []datum.Datum) datum.Datum {
		return slices.MinFunc(n, datum.Order).As(max(n[0].Kind(), n[1].Kind()))
	}),
	"Math.max": numeric(2, datum.Any, func(n []datum.Datum) datum.Datum {
		return slices.MaxFunc(n, datum.Order).As(max(n[0].Kind(), n[1].Kind()))
	}),
	"Math.random": volatile(datum.Double, func(*Env) datum.Datum { return datum.OfDouble(rand.Float64()) }),

	"Double.parseDouble": parsing("double"), "Double.valueOf": parsing("double"),
	"Float.parseFloat": parsing("float"), "Float.valueOf": parsing("float"),
	"Integer.parseInt": parsing("int"), "Integer.valueOf": parsing("int"),
	"Long.parseLong": parsing("long"), "Long.valueOf": parsing("long"),
	"Boolean.parseBoolean": parsing("boolean"), "Boolean.valueOf": parsing("boolean"),
	"Double.toString": printing(datum.Double), "Float.toString": printing(datum.Float),
	"Integer.toString": printing(datum.Int), "Long.toString": printing(datum.Int),
	"Double.isNaN":           numeric(1, datum.Bool, func(n []datum.Datum) datum.Datum { return datum.OfBool(isNaN(n[0])) }),
	"Double.isInfinite":      numeric(1, datum.Bool, func(n []datum.Datum) datum.Datum { return datum.OfBool(math.IsInf(n[0].Float(), 0)) }),
	"Integer.toHexString":    unsigned(16),
	"Integer.toBinaryString": unsigned(2),

	"String.valueOf":  {min: 1, max: 1, kind: datum.String, nulls: true, call: toString},
	"String.format":   {min: 1, max: many, kind: datum.String, nulls: true, call: format},
	"String.join":     {min: 2, max: many, kind: datum.String, call: join},
	"Arrays.asList":   array,
	"UUID.randomUUID": volatile(datum.String, func(*Env) datum.Datum { return datum.OfString(uuid.NewString()) }),

	"System.currentTimeMillis":    timestamp,
	"Date.new":                    {max: 1, kind: datum.Time, numeric: true, volatile: true, call: newDate},
	"Calendar.getInstance":        calendarNow,
	"GregorianCalendar.new":       calendarNow,
	"TimeZone.getTimeZone":        {min: 1, max: 1, kind: datum.String, call: toString, check: checkZone},
	"SimpleDateFormat.new":        newLayout,
	"DateTimeFormatter.ofPattern": newLayout,
}

func numeric(arguments int, kind datum.Kind, f func([]datum.Datum) datum.Datum) function {
	return function{min: arguments, max: arguments, kind: kind, numeric: true, call: func(_ *Env, args []datum.Datum) datum.Datum { return f(args) }}
}

func volatile(kind datum.Kind, f func(*Env) datum.Datum) function {
	return function{kind: kind, volatile: true, call: func(env *Env, _ []datum.Datum) datum.Datum { return f(env) }}
}

func math1(f func(float64) float64) function {
	return numeric(1, datum.Double, func(n []datum.Datum) datum.Datum { return datum.OfDouble(f(n[0].Float())) })
}

func math2(f func(a, b float64) float64) function {
	return numeric(2, datum.Double, func(n []datum.Datum) datum.Datum { return datum.OfDouble(f(n[0].Float(), n[1].Float())) })
}

func signum(f float64) float64 {
	if f == 0 || math.IsNaN(f) {
		return f
	}
	return math.Copysign(1, f)
}

func absolute(n []datum.Datum) datum.Datum {
	if n[0].Kind() == datum.Int {
		return datum.OfInt(max(n[0].Int(), -n[0].Int()))
	}
	return datum.OfDouble(math.Abs(n[0].Float())).As(n[0].Kind())
}

// round takes halves upward, also below zero.
func round(n datum.Datum) datum.Datum {
	if n.Kind() == datum.Int {
		return n
	}
	whole := math.Floor(n.Float())
	if n.Float()-whole >= 0.5 {
		whole++
	}
	return datum.OfDouble(whole).As(datum.Int)
}

func floorMod(n []datum.Datum) datum.Datum {
	a, b := n[0].Int(), n[1].Int()
	if b == 0 {
		return datum.Datum{}
	}
	return datum.OfInt((a%b + b) % b)
}

// parsing reads text, which for a whole number may have a radix, or converts a number.
func parsing(name string) function {
	t := javaTypes[name]
	f := function{min: 1, max: 1, kind: t.kind, call: func(_ *Env, args []datum.Datum) datum.Datum {
		switch {
		case len(args) == 2:
			if n, err := strconv.ParseInt(args[0].String(), max(int(args[1].Int()), 1), t.bits); err == nil {
				return datum.OfInt(n)
			}
			return datum.Datum{}
		case t.kind == datum.Bool:
			return datum.OfBool(strings.EqualFold(args[0].String(), "true"))
		case args[0].Kind() == datum.String:
			return t.parse(args[0].String())
		}
		return t.convert(args[0])
	}}
	if t.kind == datum.Int {
		f.max = 2
	}
	return f
}

func printing(kind datum.Kind) function {
	return numeric(1, datum.String, func(n []datum.Datum) datum.Datum { return datum.OfString(n[0].As(kind).String()) })
}

func unsigned(base int) function {
	return numeric(1, datum.String, func(n []datum.Datum) datum.Datum {
		return datum.OfString(strconv.FormatUint(uint64(uint32(n[0].Int())), base))
	})
}

func toString(_ *Env, args []datum.Datum) datum.Datum { return datum.OfString(args[0].String()) }

var objectMethods = map[string]function{
	"tostring": {kind: datum.String, call: toString},
	"equals": {min: 1, max: 1, kind: datum.Bool, nulls: true, call: func(_ *Env, args []datum.Datum) datum.Datum {
		if args[0].IsNull() {
			return args[0]
		}
		return datum.OfBool(datum.Equal(args[0], args[1]))
	}},
	"compareto": {min: 1, max: 1, kind: datum.Int, call: func(_ *Env, args []datum.Datum) datum.Datum {
		return datum.OfInt(datum.Order(args[0], args[1]))
	}},
}

var numberMethods = map[string]function{
	"intvalue": converting("int"), "longvalue": converting("long"), "floatvalue": converting("float"), "doublevalue": converting("double"),
	"isnan": {kind: datum.Bool, call: statics["Double.isNaN"].call},
}

func converting(name string) function {
	t := javaTypes[name]
	return function{kind: t.kind, call: func(_ *Env, args []datum.Datum) datum.Datum { return t.convert(args[0]) }}
}
