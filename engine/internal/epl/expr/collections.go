package expr

import (
	"slices"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/value"
)

var array = function{max: many, kind: datum.List, nulls: true, call: func(env *Env, args []datum.Datum) datum.Datum {
	if !env.affordsAll(args...) {
		return datum.Datum{}
	}
	return datum.OfList(slices.Clone(args))
}}

// subscript gives an item of a list or a member of a map, or else null.
var subscript = function{min: 1, max: 1, kind: datum.Any, call: func(_ *Env, args []datum.Datum) datum.Datum {
	if args[0].Kind() == datum.Map {
		member, _ := args[0].JSON().Get(args[1].String())
		return datum.Of(member)
	}
	items, i := args[0].Items(), args[1].Number()
	if i.IsNull() || i.Int() < 0 || i.Int() >= int64(len(items)) {
		return datum.Datum{}
	}
	return items[i.Int()]
}}

func size(d datum.Datum) int {
	if d.Kind() == datum.Map {
		return len(d.JSON().Members())
	}
	return len(d.Items())
}

var (
	sizeOf  = function{kind: datum.Int, call: func(_ *Env, args []datum.Datum) datum.Datum { return datum.OfInt(size(args[0])) }}
	isEmpty = function{kind: datum.Bool, call: func(_ *Env, args []datum.Datum) datum.Datum { return datum.OfBool(size(args[0]) == 0) }}
)

func indexOf(env *Env, items []datum.Datum, d datum.Datum) int {
	if !env.spend(len(items)) {
		return -1
	}
	return slices.IndexFunc(items, func(item datum.Datum) bool { return datum.Equal(item, d) })
}

var listMethods = map[string]function{
	"get": subscript, "size": sizeOf, "isempty": isEmpty,
	"contains": {min: 1, max: 1, kind: datum.Bool, call: func(env *Env, args []datum.Datum) datum.Datum {
		return datum.OfBool(indexOf(env, args[0].Items(), args[1]) >= 0)
	}},
	"indexof": {min: 1, max: 1, kind: datum.Int, call: func(env *Env, args []datum.Datum) datum.Datum {
		return datum.OfInt(indexOf(env, args[0].Items(), args[1]))
	}},
	"reverse": {kind: datum.List, call: func(env *Env, args []datum.Datum) datum.Datum {
		env.spend(size(args[0]))
		items := slices.Clone(args[0].Items())
		slices.Reverse(items)
		return datum.OfList(items)
	}},
	"take":      taking(func(items []datum.Datum, n int) []datum.Datum { return items[:n] }),
	"takelast":  taking(func(items []datum.Datum, n int) []datum.Datum { return items[len(items)-n:] }),
	"intersect": sifting(true), "except": sifting(false),
	"union": {min: 1, max: 1, kind: datum.List, call: func(env *Env, args []datum.Datum) datum.Datum {
		if !env.affordsAll(args...) {
			return datum.Datum{}
		}
		return datum.OfList(slices.Concat(args[0].Items(), args[1].Items()))
	}},
	"sequenceequal": objectMethods["equals"],
}

func taking(part func(items []datum.Datum, n int) []datum.Datum) function {
	return function{min: 1, max: 1, kind: datum.List, call: func(_ *Env, args []datum.Datum) datum.Datum {
		return datum.OfList(part(args[0].Items(), int(max(min(args[1].Int(), int64(size(args[0]))), 0))))
	}}
}

func sifting(shared bool) function {
	return function{min: 1, max: 1, kind: datum.List, call: func(env *Env, args []datum.Datum) datum.Datum {
		return datum.OfList(slices.DeleteFunc(slices.Clone(args[0].Items()), func(item datum.Datum) bool {
			return indexOf(env, args[1].Items(), item) >= 0 != shared
		}))
	}}
}

var mapMethods = map[string]function{
	"get": subscript, "size": sizeOf, "isempty": isEmpty,
	"containskey": {min: 1, max: 1, kind: datum.Bool, call: func(_ *Env, args []datum.Datum) datum.Datum {
		_, ok := args[0].JSON().Get(args[1].String())
		return datum.OfBool(ok)
	}},
	"keyset": listing(func(m value.Member) datum.Datum { return datum.OfString(m.Key) }),
	"values": listing(func(m value.Member) datum.Datum { return datum.Of(m.Value) }),
}

func listing(of func(value.Member) datum.Datum) function {
	return function{kind: datum.List, call: func(env *Env, args []datum.Datum) datum.Datum {
		env.spend(size(args[0]))
		var items []datum.Datum
		for _, m := range args[0].JSON().Members() {
			items = append(items, of(m))
		}
		return datum.OfList(items)
	}}
}
