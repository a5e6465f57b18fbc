package script

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dop251/goja"
)

const testGlobals = `{"t": 31.5, "location": "kitchen", "big": 12345678901234567890, "escape": "mine", "Env": 7,
	"event": {"list": [1, {"a": null}], "__proto__": 1}}`

func TestRun(t *testing.T) {
	cases := []struct{ source, want string }{
		{``, `null`},
		{`'hot ' + t`, `"hot 31.5"`},
		{`var t; t`, `31.5`},
		{`var n = (n || 0) + 1; n`, `1`},
		{`n = typeof n; n`, `"undefined"`},
		{`let t = 1; const c = 2; class K {}; t + c`, `3`},
		{`f(); function f() { return 1 } function f() { return f.name }`, `"f"`},
		{`var [a, {b = 2, ...c}] = [1, {d: 3}]; [a, b, c]`, `[1,2,{"d":3}]`},
		{`if (t > 30) { 'hot' } else { 'cold' }`, `"hot"`},
		{`'use strict'; var a = 1; b = a`, `ReferenceError: b is not defined (line 1)`},
		{`undefined = 1; undefined`, `null`},
		{`[escape, Env.bindings.Env, typeof Env]`, `["mine",7,"object"]`},
		{`event.list.push(2); [Array.isArray(event.list), event.list.length, event['__pro' + 'to__']]`, `[true,3,1]`},
		{`var ps = []; for (p in Env) ps.push(p); ps.join()`, `"AddFact,echo,fail,abort,wait,bindings,Location,Version,Versions"`},
		{`[Env.Location, Env.Version, Env.Versions, Envs['1.0'] === Env]`, `["kitchen","1.0",["1.0"],true]`},
		{`Env.echo(1, {a: [t]}, undefined)[1].a[0]`, `31.5`},
		{`try { Env.fail() } catch (e) { [e instanceof Error, e.message] }`, `[true,"100% broken"]`},
		{"1;\nEnv.fail()", `Error: 100% broken (line 2)`},
		{"1;\n1 + x", `ReferenceError: x is not defined (line 2)`},
		{`throw {code: 1}`, `{"code":1} (line 1)`},
		{`throw {toString() { throw 1 }}`, `an exception that cannot be shown (line 1)`},
		{`new Date()`, `"2020-01-02T03:04:05.000Z"`},
		{`({a: undefined, f() {}, n: NaN, l: [undefined, , Symbol()], j: {toJSON: k => k}})`, `{"j":"j","l":[null,null,null],"n":null}`},
		{`[new Number(1), new String('s'), new Boolean(false), Object(1n), new Map(), new Error('e')]`, `[1,"s",false,1,{},{}]`},
		{`[typeof big, big + 1n, 2n ** 70n]`, `["bigint",12345678901234567891,1180591620717411303424]`},
		{`JSON.stringify(JSON.parse('{"b":12345678901234567890,"a":1}'))`, `"{\"b\":12345678901234567890,\"a\":1}"`},
		{`var n = {}; ['valueOf', 'map'].forEach(w => n[w] = 1); n`, `{"map":1,"valueOf":1}`},
		{`var e = new TypeError(); e.name = 'Mine'; e.message = 'm'; '' + e`, `"Mine: m"`},
		{`Array.prototype.sum = function () { return this[0] + this[1] }; [1, 2].sum()`, `3`},
		{`(function (g) { g.Math.two = 2 })(this); Math.two`, `2`},
		{`[eval('var v = t; v'), v, Function('a', 'b', 'return a + b')(1, 2)]`, `[31.5,31.5,3]`},
		{`try { eval('(') } catch (e) { e.name }`, `"SyntaxError"`},
		{`var k = 'constr' + 'uctor'; t[k][k]('return event')()`, `EvalError: code can be evaluated only by naming eval or Function (line 1)`},
		{`Object.defineProperty(Map, 'name', {get: Map})`, `TypeError: Cannot redefine property: name (line 1)`},
		{`delete Map.name; Map.__proto__ = Object.defineProperty({}, 'name', {get: Map}); Map()`, `TypeError: Constructor Map requires 'new' (line 1)`},
		{`var o = {}; o.__proto__ = {a: 1}; [o.a, o.__proto__]`, `[1,{"a":1}]`},
		{`(async () => ({a: await t}))()`, `{"a":31.5}`},
		{"(async () => {\nawait 1; throw new Error('late') })()", `Error: late (line 2)`},
		{`new Promise(() => {})`, `the promise is never settled`},
		{`var r = []; (async () => r.push(await 1))(); r`, `[1]`},
		{`[typeof Proxy, typeof Reflect, typeof Uint8Array, typeof WeakMap]`, `["undefined","undefined","undefined","undefined"]`},
	}
	onBothMachines(t, func(t *testing.T, libraries ...*Program) {
		r, host := NewRunner(patient, testFunctions), newHost(t, testGlobals)
		for _, c := range slices.Concat(cases, cases) {
			if got := run(t, r, host, c.source, libraries...); got != c.want {
				t.Errorf("%s\n got %s\nwant %s", c.source, got, c.want)
			}
		}
	})
}

// The hooks, the guards and the built-ins written anew must not show.
func TestAgreesWithPlainGoja(t *testing.T) {
	sources := strings.Split(strings.TrimSpace(`
		[[1, [2, [3]], null].join('-'), [].join(), [1, 2] + '', [].join.call('ab', 0), [1.5, true].join(null)]
		var a = [1]; a.push(a); a.join()
		[[1, , 2].concat(3, [4, [5]], 'x'), 1 in [1, , 2].concat()]
		[[1, [2, [3, [4]]], , 5].flat(), [1, [2, [3]]].flat(Infinity), [1, 2].flatMap((x, i) => [x, [i]])]
		[10, 9, 8, undefined, 7, 6, 5, 4, 3, 2, 1, 'é'].sort()
		Array.from({length: 12}, (_, i) => i).map(String).filter(s => s > 3).reduce((a, b) => a + b)
		(function () { return Array.prototype.slice.call(arguments, 1) })(1, 2, 3)
		[Math.max.apply(null, [1, 3]), Math.min(...new Set([2, 1])), [...'ab'], {...'ab'}]
		['a, b,c'.split(/\s*,\s*/), 'abc'.split(/(?:)/), 'a1b2'.split(/(\d)/), ''.split(/x/), ''.split(/(?:)/), ',a,'.split(/,/g, 2)]
		['ab'.split(/a*?/), 'ab'.split(/a*/), 'ab'.split(/$/), 'a b'.split(/\b/), 'a<b>'.split(/<(\/)?(b)>/), 'ab'.split(), 'a1b'.split(1)]
		['abc'.replace(/(b)/, "[$1$&$'$$]"), 'aXa'.replaceAll('a', m => m + 1), 'a.b'.replace('.', '$&$&'), 'aa'.replace(/a/g, (m, i) => i)]
		'ab '.repeat(3000).replace(/(a)(b)/g, '$2$1').slice(-6)
		['a1b22'.match(/\d+/g), 'a1'.match('(\\d)'), [...'a1b2'.matchAll(/\d/g)], 'ab'.search('b'), 'ab'.match()]
		[RegExp('a', 'g').flags, new RegExp(/a/i).source, /a/ instanceof RegExp, RegExp.name, /a/.constructor === RegExp]
		class R extends RegExp { f() { return this.test('a') } }; new R('a').f()
		['5'.padStart(3, 0), 'a'.padEnd(2), 'ab'.repeat(2), 'a'.concat(1, [2]), 'abc'.indexOf('c', 1), String.raw({raw: ['a', 'b']}, 1, 2)]
		JSON.stringify({b: [1, {}, [], undefined], a: {d: new Date(0), u: undefined}, s: '"\n<é', z: -0, e: 1e21}, null, 2)
		[JSON.stringify({a: 1, b: {a: 2, c: 3}}, ['b', 'a']), JSON.stringify({a: 1}, (k, v) => k ? v + 1 : v), JSON.stringify(undefined)]
		var o = {}; o.o = o; try { JSON.stringify(o) } catch (e) { e.name }
		JSON.parse(' {"a": [1, 2.5e0, "\\u00e9"], "b": null, "c": true} ', (k, v) => k == 'b' ? undefined : v === 1 ? 0 : v)
		['', '{', '[1,]', '1 2', '{"a"}', ']'].map(s => { try { return JSON.parse(s) } catch (e) { return e.name } })
		[BigInt('12') * 2n, BigInt(3) << 4n, BigInt.asUintN(8, 257n), 2 ** -1, 1 << [2]].join()
		var s = 0; outer: for (var i = 0; i < 3; i++) { for (var k in {a: 1, b: 2}) { s += i; continue outer } } s
		for (let x of [1, 2]) x * 2
		function* g() { var x = 1 + (yield 1); yield x } var it = g(); it.next(); it.next(2).value
		(function () { 'use strict'; return this === undefined })()
		(function (a) { return a + 1 }).toString()
		[(function (a, b) { return [this.x, a, b] }).bind({x: 1}, {})(2), new (Date.bind(null, 0))().getTime(), (() => 1) instanceof Function]
		var o = null; [`+strings.Repeat("o?.f().g, ", checkEvery)+`]
		var ks = []; for (var k in []) ks.push(k); for (k in {}) ks.push(k); [ks, [].map.name, [].map.length]
		`+"`a${1}\\n${[2, 3]}${{toString: () => 4, valueOf: () => 5}}é` + String.raw`\\n${1}`"), "\n")
	onBothMachines(t, func(t *testing.T, libraries ...*Program) {
		r, host := NewRunner(patient, nil), newHost(t, `{}`)
		for _, source := range sources {
			vm := goja.New()
			plain, err := vm.RunString(source)
			if err != nil {
				t.Fatalf("%s: %v", source, err)
			}
			encoded, err := vm.NewArray(plain).MarshalJSON()
			if err != nil {
				t.Fatal(err)
			}
			want := newHost(t, `{"want":`+string(encoded)+`}`).globals[0].Value.Members()[0].Value.String()
			if got := run(t, r, host, source, libraries...); got != want {
				t.Errorf("%s\n got %s\nwant %s", source, got, want)
			}
		}
	})
}

func TestTruthy(t *testing.T) {
	r := NewRunner(patient, nil)
	for source, want := range map[string]bool{
		`[]`: true, `(() => 0)`: true, `Infinity`: true, `'0'`: true, `NaN`: false, `''`: false, `0n`: false, `var a = 1`: false,
	} {
		if got, err := r.Run(t.Context(), compile(t, source), nil, &testHost{}); err != nil || got.Truthy != want {
			t.Errorf("%s: got %v, %v", source, got.Truthy, err)
		}
	}
}

func TestLibraries(t *testing.T) {
	library, err := Compile("units", "const nine = 9; let calls = 0; class Unit {}\nfunction f(c) { calls++; return c.x * nine + offset() }")
	if err != nil {
		t.Fatal(err)
	}
	r := NewRunner(patient, nil)
	for source, want := range map[string]string{
		`function offset() { return 1 }; [f({x: 2}), calls, Unit.name]`: `[19,1,"Unit"]`,
		`const nine = 1; nine + calls`:                                  `1`,
		`f()`:                                                           `TypeError: Cannot read property 'x' of undefined (line 2 of units)`,
	} {
		if got := run(t, r, &testHost{}, source, library); got != want {
			t.Errorf("%s: got %s, want %s", source, got, want)
		}
	}
}

func TestConsole(t *testing.T) {
	host := &testHost{}
	run(t, NewRunner(patient, nil), host, `console.warn('a', {e: new RangeError('r')}); console.debug()`)
	if got, want := strings.Join(host.calls, " "), `console.log["a",{"e":"RangeError: r"}] console.log[]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// The script gets past the analysis, and writes to everything it can reach.
func TestNoRunSeesAnother(t *testing.T) {
	roots := ""
	for name := range builtinNames {
		roots += fmt.Sprintf("global[%q], ", name)
	}
	p := compile(t, `
		const global = (function () { return this })(), parentOf = Object.getPrototypeOf, marked = [];
		const reached = new Set([`+roots+` global, Env, Env.AddFact, console, console.log, event, /a/.exec('a'),
			[].keys(), ''[Symbol.iterator](), ''.matchAll(''), new Map().keys(), new Set().keys(),
			(function* () {})(), async () => {}, (function () { 'use strict'; return arguments })()]);
		for (const o of reached) {
			const reach = v => Object(v) === v && reached.add(v);
			reach(parentOf(o));
			for (const key of [...Object.getOwnPropertyNames(o), ...Object.getOwnPropertySymbols(o)]) {
				const d = Object.getOwnPropertyDescriptor(o, key);
				reach(d.value), reach(d.get), reach(d.set);
				try { reach(o[key]) } catch (e) {}
			}
			if (o.mark || o[7] || o[Symbol.split] === 1 || !parentOf(o) && o !== Object.prototype && o !== [][Symbol.unscopables]) marked.push(Object.getOwnPropertyNames(o));
		}
		for (const o of [...reached].reverse()) {
			for (const change of [
				() => o.mark = 1, () => o[7] = 1, () => o[Symbol.split] = 1, () => Object.setPrototypeOf(o, null),
				() => Object.isFrozen(o) && Object.getOwnPropertyNames(o).forEach(key => { o[key] = 1; delete o[key] }),
			]) try { o !== global && change() } catch (e) {}
		}
		global.mark = 1;
		[marked, reached.size, Array.prototype.length]`)
	p.patches = false
	r, host := NewRunner(Limits{Time: patient.Time, Memory: 1 << 30}, testFunctions), newHost(t, `{"event": {}}`)
	m := r.take()
	var first string
	for i := range 2 {
		result, err := m.run(t.Context(), p, nil, host)
		if i == 0 {
			first = result.Value.String()
		}
		if got := result.Value.String(); err != nil || got != first || !strings.HasPrefix(got, "[[],") {
			t.Fatalf("run %d: got %s, %v; the first got %s", i, got, err, first)
		}
		m.meter.heap.charged = 0
		if !m.reset() {
			t.Fatal("the machine was not kept")
		}
	}
}

func TestNothingIsLeftPending(t *testing.T) {
	r, host := NewRunner(patient, testFunctions), &testHost{}
	for _, source := range []string{
		`({get a() { Promise.resolve().then(() => { leak = 1 }) }})`,
		`throw {toString() { Promise.resolve().then(() => { leak = 1 }); return '' }}`,
		`Promise.resolve().then(() => { leak = 1 }); Env.abort()`,
	} {
		run(t, r, host, source)
		if got := run(t, r, host, `({get a() { return typeof leak }})`); got != `{"a":"undefined"}` {
			t.Errorf("after %s: got %s", source, got)
		}
	}
}

func TestHostEndsRun(t *testing.T) {
	const stubborn = `try { %s } catch (e) { Env.echo() } finally { Env.echo() }`
	r := NewRunner(patient, testFunctions)
	ctx, cancel := context.WithCancel(t.Context())
	host := &testHost{wait: cancel}
	for _, c := range []struct {
		body string
		want error
	}{{`Env.abort()`, errAborted}, {`Env.wait()`, context.Canceled}, {`1`, context.Canceled}} {
		_, err := r.Run(ctx, compile(t, fmt.Sprintf(stubborn, c.body)), nil, host)
		if !errors.Is(err, c.want) || len(host.calls) > 0 {
			t.Errorf("%s: got %v after %v", c.body, err, host.calls)
		}
	}
}

func TestCancelEndsLoop(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	host := &testHost{wait: func() { go cancel() }}
	_, err := NewRunner(patient, testFunctions).Run(ctx, compile(t, `Env.wait(); for (;;);`), nil, host)
	if !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestPanics(t *testing.T) {
	r := NewRunner(patient, testFunctions)
	m := r.take()
	m.vm.SetRandSource(func() float64 { panic("bug") })
	if _, err := m.run(t.Context(), compile(t, `Math.random()`), nil, &testHost{}); err == nil || m.reset() {
		t.Errorf("a panic in goja gave %v", err)
	}
	defer func() {
		if got := recover(); got != "host" {
			t.Errorf("a panic of the host gave %v", got)
		}
	}()
	run(t, r, &testHost{wait: func() { panic("host") }}, `Env.wait()`)
}

func TestNestedAndConcurrentRuns(t *testing.T) {
	r := NewRunner(patient, testFunctions)
	r.warm = maxWarm - 3 // so that some runs find no warm machine
	var group sync.WaitGroup
	for i := range 8 {
		host := newHost(t, fmt.Sprintf(`{"n": %d}`, i))
		host.wait = func() { run(t, r, host, `var mine = -1`) }
		group.Go(func() {
			for range 10 {
				if got := run(t, r, host, `var mine = n; Env.wait(); mine`); got != fmt.Sprint(i) {
					t.Errorf("got %s, want %d", got, i)
				}
			}
		})
	}
	group.Wait()
}
