package script

import (
	"reflect"

	"github.com/dop251/goja"
)

// walk estimates what runtimes hold, by following goja's pointers. It misses what
// is behind a Go closure, such as the arguments of a bound function, and counts
// strings that overlap twice. So it gives a lead, and no proof.
type walk struct {
	// giveUp is asked now and then whether to end an estimate early.
	giveUp func() bool

	seen  addresses
	bytes int64
	// todo stands in for recursion, since a script may have a list of any length.
	todo []inside
}

// inside is what is yet to be visited of a pointer, a slice or a map.
type inside struct {
	of      reflect.Value
	next    int
	entries *reflect.MapIter
}

func newWalk() *walk { return &walk{seen: make(addresses), giveUp: func() bool { return false }} }

// estimate returns the bytes that the script can reach, and that the walk has not
// met before. The instance must be still.
func (m *machine) estimate(w *walk) int64 {
	const askEvery = 1024
	w.bytes, w.todo = 0, w.todo[:0]
	m.mu.Lock()
	if m.runtime != nil {
		w.visit(reflect.ValueOf(m.runtime.entries))
	}
	m.mu.Unlock()
	for steps := 1; len(w.todo) > 0 && (steps%askEvery != 0 || !w.giveUp()); steps++ {
		w.step()
	}
	return w.bytes
}

func (w *walk) visit(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		w.count(v, uintptr(v.Len()))
	case reflect.Interface:
		w.visit(v.Elem())
	case reflect.Struct:
		// The first fields are then followed first, and a list's links tend to be last.
		for i := v.NumField() - 1; i >= 0; i-- {
			w.visit(v.Field(i))
		}
	case reflect.Pointer:
		if !v.IsNil() && w.count(v, v.Type().Elem().Size()) && private(v.Type().Elem()) {
			w.todo = append(w.todo, inside{of: v})
		}
	case reflect.Slice:
		if v.Cap() > 0 && w.count(v, uintptr(v.Cap())*v.Type().Elem().Size()) && !isNumber(v.Type().Elem()) {
			w.todo = append(w.todo, inside{of: v})
		}
	case reflect.Map:
		const header, leastSlots = 48, 8
		if !v.IsNil() && w.count(v, header+uintptr(max(v.Len()*3/2, leastSlots))*(v.Type().Key().Size()+v.Type().Elem().Size())) {
			w.todo = append(w.todo, inside{of: v, entries: v.MapRange()})
		}
	default:
	}
}

// count reports whether what v refers to is new.
func (w *walk) count(v reflect.Value, size uintptr) bool {
	isNew := size > 0 && w.seen.add(uintptr(v.UnsafePointer()))
	if isNew {
		w.bytes += int64(size)
	}
	return isNew
}

// step visits one element at a time, which keeps todo short.
func (w *walk) step() {
	last := len(w.todo) - 1
	switch in := &w.todo[last]; {
	case in.of.Kind() == reflect.Pointer:
		w.todo = w.todo[:last]
		w.visit(in.of.Elem())
	case in.entries == nil && in.next < in.of.Len():
		in.next++
		w.visit(in.of.Index(in.next - 1))
	case in.entries != nil && in.entries.Next():
		key, value := in.entries.Key(), in.entries.Value()
		w.visit(key)
		w.visit(value)
	default:
		w.todo = w.todo[:last]
	}
}

// addresses is a set with a bit for each word of the heap. A map with an entry for
// each object would be half as large as what it measures.
type addresses map[uintptr]*[64]uint64

// add reports whether an address is new.
func (a addresses) add(address uintptr) bool {
	word := address / 8
	page := a[word/(64*64)]
	if page == nil {
		page = new([64]uint64)
		a[word/(64*64)] = page
	}
	bits, bit := &page[word/64%64], uint64(1)<<(word%64)
	isNew := *bits&bit == 0
	*bits |= bit
	return isNew
}

func isNumber(t reflect.Type) bool { return reflect.Int <= t.Kind() && t.Kind() <= reflect.Float64 }

var gojaPackage = reflect.TypeFor[goja.Runtime]().PkgPath()

// private reports whether only a runtime's own goroutine changes the values of a
// type. The entries of a WeakMap are also removed by the collector.
func private(t reflect.Type) bool { return t.PkgPath() == gojaPackage && t.Name() != "weakMapRefs" }
