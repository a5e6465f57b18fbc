package expr

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
)

// stringMethods count characters, where Java counts units of UTF-16.
var stringMethods = map[string]function{
	"trim": mapping(strings.TrimSpace), "strip": mapping(strings.TrimSpace),
	"touppercase": mapping(strings.ToUpper), "tolowercase": mapping(strings.ToLower),
	"startswith": relating(strings.HasPrefix), "endswith": relating(strings.HasSuffix),
	"contains": relating(strings.Contains), "equalsignorecase": relating(strings.EqualFold),
	"indexof": finding(strings.Index), "lastindexof": finding(strings.LastIndex),
	"length": {kind: datum.Int, call: func(_ *Env, args []datum.Datum) datum.Datum {
		return datum.OfInt(utf8.RuneCountInString(args[0].String()))
	}},
	"isempty": {kind: datum.Bool, call: func(_ *Env, args []datum.Datum) datum.Datum { return datum.OfBool(args[0].String() == "") }},
	"concat":  {min: 1, max: 1, kind: datum.String, call: concatenation.call},
	"charat": {min: 1, max: 1, kind: datum.String, call: func(env *Env, args []datum.Datum) datum.Datum {
		return substring(env, []datum.Datum{args[0], args[1], datum.OfInt(args[1].Int() + 1)})
	}},
	"substring": {min: 1, max: 2, kind: datum.String, call: substring},
	"replace": {min: 2, max: 2, kind: datum.String, call: func(env *Env, args []datum.Datum) datum.Datum {
		text, old, with := args[0].String(), args[1].String(), args[2].String()
		if !env.affords(len(text) + strings.Count(text, old)*len(with)) {
			return datum.Datum{}
		}
		return datum.OfString(strings.ReplaceAll(text, old, with))
	}},
}

func mapping(f func(string) string) function {
	return function{kind: datum.String, call: func(env *Env, args []datum.Datum) datum.Datum {
		env.affords(len(args[0].String()))
		return datum.OfString(f(args[0].String()))
	}}
}

func relating(f func(a, b string) bool) function {
	return function{min: 1, max: 1, kind: datum.Bool, call: func(_ *Env, args []datum.Datum) datum.Datum {
		return datum.OfBool(f(args[0].String(), args[1].String()))
	}}
}

func finding(f func(text, part string) int) function {
	return function{min: 1, max: 1, kind: datum.Int, call: func(_ *Env, args []datum.Datum) datum.Datum {
		text := args[0].String()
		if at := f(text, args[1].String()); at >= 0 {
			return datum.OfInt(utf8.RuneCountInString(text[:at]))
		}
		return datum.OfInt(-1)
	}}
}

func substring(env *Env, args []datum.Datum) datum.Datum {
	text := []rune(args[0].String())
	from, to := args[1].Number().Int(), int64(len(text))
	if len(args) == 3 {
		to = args[2].Number().Int()
	}
	if !env.affords(len(text)) || from < 0 || from > to || to > int64(len(text)) {
		return datum.Datum{}
	}
	return datum.OfString(string(text[from:to]))
}

func join(env *Env, args []datum.Datum) datum.Datum {
	items := args[1:]
	if len(items) == 1 && items[0].Kind() == datum.List {
		items = items[0].Items()
	}
	texts, size := make([]string, len(items)), len(items)*len(args[0].String())
	for i, item := range items {
		texts[i] = item.String()
		size += len(texts[i])
	}
	if !env.affords(size) {
		return datum.Datum{}
	}
	return datum.OfString(strings.Join(texts, args[0].String()))
}

var specifier = regexp.MustCompile(`%([-+ 0]*\d{0,3})(?:\.(\d{1,2}))?(.?)`)

// format is String.format for the conversions s, d, x, f, e, b, n and %.
func format(env *Env, args []datum.Datum) datum.Datum {
	rest := args[1:]
	text := specifier.ReplaceAllStringFunc(args[0].String(), func(found string) string {
		parts := specifier.FindStringSubmatch(found)
		switch verb := parts[3]; {
		case verb == "%":
			return "%"
		case verb == "n":
			return "\n"
		case len(rest) == 0 || !strings.ContainsAny(verb, "sdxXfeb"):
			env.Failf("String.format has no value for %q, or does not support it", found)
			return ""
		}
		text := convert(found, parts[2], rest[0])
		if rest = rest[1:]; !env.affords(len(text)) {
			return ""
		}
		return text
	})
	return datum.OfString(text)
}

func convert(specifier, precision string, d datum.Datum) string {
	verb, n := specifier[len(specifier)-1], d.Number()
	switch {
	case verb == 's' || verb == 'b':
		return fmt.Sprintf(specifier[:len(specifier)-1]+"s", d.String())
	case n.IsNull() || math.IsInf(n.Float(), 0) || isNaN(n):
		return d.String()
	case verb == 'f':
		// Java rounds the shortest digits half up, where Go would round the bits.
		places, err := strconv.Atoi(precision)
		if err != nil {
			places = 6
		}
		exact, _ := new(big.Rat).SetString(strconv.FormatFloat(n.Float(), 'g', -1, 64))
		rounded, _ := strconv.ParseFloat(exact.FloatString(places), 64)
		return fmt.Sprintf(specifier, rounded)
	case verb == 'e':
		return fmt.Sprintf(specifier, n.Float())
	}
	return fmt.Sprintf(specifier, n.Int())
}
