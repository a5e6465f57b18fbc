package script

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// checkHalts runs each line of sources, which must end for a limit, whatever
// the script does to carry on.
func checkHalts(t *testing.T, limits Limits, want, sources string) {
	t.Helper()
	onBothMachines(t, func(t *testing.T, libraries ...*Program) {
		r := NewRunner(limits, testFunctions)
		for source := range strings.Lines(strings.TrimSpace(sources)) {
			host := &testHost{}
			p := compile(t, fmt.Sprintf(`try { %s } catch (e) { console.log(e) }`, source))
			_, err := r.Run(t.Context(), p, libraries, host)
			if !errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), want) || len(host.calls) > 0 {
				t.Errorf("%s: got %v after %.200v, want %q", strings.TrimSpace(source), err, host.calls, want)
			}
		}
		if got := run(t, r, &testHost{}, `1 + 1`); got != "2" {
			t.Errorf("the next run got %s", got)
		}
	})
}

func TestTimeLimit(t *testing.T) {
	checkHalts(t, Limits{Time: 5 * time.Millisecond, Memory: 1 << 30}, "time limit of 5ms", `
		for (;;);
		while (true) try { continue } finally { Env.AddFact() }
		do try { for (;;); } finally { continue } while (true)
		var f = n => n && f(n - 1) + f(n - 1); f(100)
		(function f() { Promise.resolve().then(f) })()
		(async () => { for (;;) await 1 })()
		var o = {}; o.then = [].forEach.bind([o]); Promise.resolve(o)
		for (x of {[Symbol.iterator]: () => ({next: () => ({}), return() { for (;;); }})});
		[...Array(2 ** 32 - 1)]
		eval('for (;;);')
		Function('for (;;);')()
		({get a() { for (;;); }})
		var a = []; for (var i = 0; i < 60; i++) a = [a, a]; a.flat(Infinity)
		Array(1e4).fill('1'.repeat(1e5)).map(Number)
		Array(1e5).fill('a'.repeat(1e6) + 'b').indexOf('a'.repeat(1e6) + 'c')
		Array(1e5).fill([1, 2, 3]).sort()
		'é'.repeat(1e6).lastIndexOf('é'.repeat(1e5) + 'x')`)
}

func TestStackLimit(t *testing.T) {
	checkHalts(t, Limits{Time: patient.Time, Stack: 100}, "stack limit of 100", `
		(function f() { try { f() } finally { f() } })()
		(function f() { [1].map(f) })()
		(async function f() { f() })()
		(function* g() { yield* g() })().next()
		({get a() { return this.a }}).a
		'' + {toString() { return '' + this }}
		'' + {toString: ''.trim}
		'' + {toString: {}.toLocaleString}
		var a = []; a.join = a.toString; '' + a
		var e = new Error(); e.name = e; '' + e
		var r = /a/; r.lastIndex = r; r.valueOf = r.exec; r.exec('')
		var o = {}; o.toString = String.bind(null, o); '' + o
		var o = {}; o.valueOf = Math.abs.bind(null, o); +o
		var apply = isNaN.apply, a = [apply]; a[1] = a; apply.apply(apply, a)
		var o = {then: Promise.resolve().catch}; o.then()
		var o = {toISOString: new Date().toJSON}; o.toISOString()
		var s = 'eval(s)'; eval(s)
		JSON.parse('['.repeat(1e5))
		JSON.stringify({toJSON() { return [this] }})
		var a = []; for (var i = 0; i < 200; i++) a = [a]; a.join()
		var a = []; a[0] = a; a.flat(Infinity)`)
}

func TestSizesAreRefusedBeforehand(t *testing.T) {
	checkHalts(t, Limits{Time: patient.Time, Memory: 1 << 20}, "memory limit of 1048576 bytes", `
		for (var s = 'x'; ; ) s += s
		with ({}) for (var s = 'x'; ; ) s = s + s
		for (var s = 'x'; ; ) s = s.concat(s)
		for (var s = 'x'; ; ) s = `+"`${s}${s}`"+`
		for (var s = '%'; ; ) s = escape(s + s)
		'x'.repeat(2 ** 40)
		''.padStart(2 ** 40)
		''.padEnd({valueOf: () => 2 ** 40})
		Array(2 ** 32 - 1).fill(0)
		Array(1e4).join('x'.repeat(1e3))
		for (var a = [1]; ; ) a = a.concat(a)
		var a = []; a[4e9] = 1; a.indexOf(2)
		Array.from({length: 2 ** 53})
		[].includes.call({length: 2 ** 53})
		Math.max.apply(null, {length: 2 ** 31})
		String.raw({raw: {length: 2 ** 53}})
		'x'.repeat(1e5).split('')
		Object.keys('x'.repeat(1e5))
		({...'x'.repeat(1e5)})
		var s = 'x'.repeat(1e4); s.replaceAll('x', s)
		var s = 'x'.repeat(1e4); s.replaceAll('x', () => s)
		'x'.repeat(1e3).replace(/x/g, "$'")
		'x'.repeat(1e3).replace(/(?=(.*))/g, '$1')
		JSON.stringify(Array(1e4).fill('x'.repeat(1e3)))`)
}

func TestMemoryLimit(t *testing.T) {
	checkHalts(t, Limits{Time: patient.Time, Memory: 2 << 20}, "holds more than the memory limit", `
		for (var a = []; ; ) a.push({})
		for (var a = []; ; Env.AddFact()) a.push('x'.repeat(1e4))
		for (var m = new Map(), i = 0; ; ) m.set(i++, [i])
		var s = 'x'.repeat(1e5); new Set(Array.from({length: 1e3}, (_, i) => s + i))`)
}

func TestBigIntLimit(t *testing.T) {
	checkHalts(t, patient, "BigInt is larger than the limit", `
		9n ** 9n ** 9n
		var n = 2n; n **= 1n << 40n
		1n << (1n << 40n)
		1n >> -(1n << 40n)
		for (var n = 3n; ; ) n *= n
		BigInt.asUintN(2 ** 40, -1n)
		BigInt('9'.repeat(1e6))
		JSON.parse('9'.repeat(1e6))`)
}

func TestRegExpLimits(t *testing.T) {
	checkHalts(t, patient, "a regular expression", `
		/^(a+)+$/.test('a'.repeat(60) + '!')
		'ab'.repeat(1e5).match(/^(a|b)*$/)
		new RegExp('('.repeat(1e6))
		''.match('('.repeat(1e6))`)
}

func TestValuesThatLeave(t *testing.T) {
	limits := Limits{Time: patient.Time, Result: 1000, Depth: 3}
	checkHalts(t, limits, "result limit of 1000 bytes", `
		'x'.repeat(1000)
		Array(2 ** 32 - 1)
		Env.echo(Array(100).fill({key: 'value'}))`)
	checkHalts(t, limits, "depth limit of 3", `[[[[]]]]`)
	checkHalts(t, limits, "circular", `var o = {}; o.o = o; Env.echo(o)`)
}

func TestGarbageIsNotHeld(t *testing.T) {
	r := NewRunner(Limits{Time: patient.Time, Memory: 4 << 20}, nil)
	if got := run(t, r, &testHost{}, `for (var i = 0; i < 400; i++) 'x'.repeat(1000).repeat(100); i`); got != "400" {
		t.Error(got)
	}
}

const busyWork = `for (var i = 0; i < 20000; i++);`

func TestHostIsNotCharged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var held []byte
		host := &testHost{wait: func() {
			held = make([]byte, 8<<20)
			<-time.After(time.Hour)
		}}
		r := NewRunner(Limits{Time: time.Second, Memory: 1 << 20}, testFunctions)
		const work = `'x'.repeat(1e5); 'x'.repeat(1e5);`
		if got := run(t, r, host, work+strings.Repeat(`Env.wait();`, 8)+work+`1`); got != "1" {
			t.Error(got)
		}
		runtime.KeepAlive(held)
	})
}

func TestNeighbourOfABombSurvives(t *testing.T) {
	r := NewRunner(Limits{Time: patient.Time, Memory: 32 << 20}, testFunctions)
	var bomb sync.WaitGroup
	host := &testHost{}
	host.wait = func() {
		host.wait = bomb.Wait
		bomb.Go(func() {
			if got := run(t, r, &testHost{}, `for (var a = []; ; ) a.push('x'.repeat(1e3))`); !strings.Contains(got, "memory") {
				t.Errorf("the bomb got %s", got)
			}
		})
	}
	if got := run(t, r, host, busyWork+`Env.wait();`+strings.Repeat(busyWork, 8)+`Env.wait(); 1`); got != "1" {
		t.Error(got)
	}
}
