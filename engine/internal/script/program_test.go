package script

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestSyntaxErrors(t *testing.T) {
	for source, want := range map[string]string{
		"1 +\n  * 2":        "SyntaxError: Unexpected token * (line 2, column 3)",
		"let a;\nlet a":     "(line 2, column 5)",
		"x = /(/":           "(line 1, column 5)",
		"return 1":          "Illegal return statement (line 1, column 1)",
		"} 1; {":            "(line 1, column 1)",
		"'use strict'; 010": "(line 1, column 15)",
	} {
		if _, err := Compile("main", source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", source, err, want)
		}
	}
}

func TestHugeSourceIsRefused(t *testing.T) {
	const n = 30_000
	for name, source := range map[string]string{
		"long":        strings.Repeat(" ", maxSource+1),
		"parentheses": strings.Repeat("(", n) + "1" + strings.Repeat(")", n),
		"arrays":      strings.Repeat("[", n) + strings.Repeat("]", n),
		"blocks":      strings.Repeat("{", n) + strings.Repeat("}", n),
		"negations":   strings.Repeat("!", n) + "1",
		"sum":         strings.Repeat("1+", n) + "1",
		"members":     "a" + strings.Repeat(".a", n),
		"new":         strings.Repeat("new ", n) + "a",
		"pattern":     "/" + strings.Repeat("(", n) + strings.Repeat(")", n) + "/",
	} {
		if _, err := Compile("main", source); !errors.Is(err, ErrLimit) && !strings.Contains(fmt.Sprint(err), "nesting depth") {
			t.Errorf("%s: got %.100v", name, err)
		}
	}
}

func TestSourceMapsAreNotLoaded(t *testing.T) {
	compile(t, "1\n//# sourceMappingURL=file://"+t.TempDir()+"/absent.map")
}

func TestAnalysis(t *testing.T) {
	for _, c := range []struct {
		source           string
		readsEvent, warm bool
	}{
		{`t > l`, false, true},
		{`event.t`, true, true},
		{`({event})`, true, true},
		{"`${event}`", true, true},
		{`x.event + 'event' + {event: 1}`, false, true},
		{`var o = {}; o[k] = Math.round(t); xs.map(Number)`, false, true},
		{`Object.prototype.hasOwnProperty.call(o, k) && o instanceof Array`, false, true},
		{`function P() {}; P.prototype.f = 1`, false, true},
		{`Math.random()`, false, true},
		{`Math[k]()`, false, false},
		{`new Date()`, false, true},
		{`console.log(1)`, false, true},
		{`Env.AddFact('', {})`, true, true},
		{`Envs['1.0']`, true, true},
		{`with (o) x`, true, true},
		{`(function () { return this })()`, true, true},
		{`this.x`, true, false},
		{`globalThis`, true, false},
		{`eval(s)`, true, false},
		{`Function(s)`, true, false},
		{`f.constructor(s)`, true, false},
		{`P.prototype.constructor = P; x.constructor === Array && x.constructor.name`, false, true},
		{`Math.x = 1`, false, false},
		{`var p = String.prototype`, false, false},
	} {
		p := compile(t, c.source)
		if p.Reads("event") != c.readsEvent || p.patches == c.warm {
			t.Errorf("%s: reads event %v, warm %v", c.source, p.Reads("event"), !p.patches)
		}
	}
}
