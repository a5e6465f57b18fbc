package script

import (
	"reflect"
	"unsafe"

	"github.com/dop251/goja"
)

// walk estimates what runtimes hold, by following goja's pointers. It misses what
// is behind a Go closure, such as the arguments of a bound function, and counts
// strings that overlap twice. So it gives a lead, and no proof.
type walk struct {
	seen  map[unsafe.Pointer]struct{}
	bytes int64
	// todo has pointers, slices and maps whose insides are yet to be visited. It
	// stands in for recursion, since a script may have a list of any length.
	todo []reflect.Value
}

func newWalk() *walk { return &walk{seen: make(map[unsafe.Pointer]struct{})} }

// estimate returns the bytes that can be reached from an object, and that the walk
// has not met before. It stops once it has found enough. No script may be running.
func (w *walk) estimate(root *goja.Object, enough int64) int64 {
	w.bytes, w.todo = 0, nil
	for w.visit(reflect.ValueOf(root)); len(w.todo) > 0 && w.bytes < enough; {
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
		for i := range v.NumField() { //nolint:modernize // Fields would also build a description of each
			w.visit(v.Field(i))
		}
	case reflect.Pointer:
		if !v.IsNil() && w.count(v, v.Type().Elem().Size()) && private(v.Type().Elem()) {
			w.todo = append(w.todo, v)
		}
	case reflect.Slice:
		if element := v.Type().Elem(); w.count(v, uintptr(v.Cap())*element.Size()) && !isNumber(element) {
			w.todo = append(w.todo, v)
		}
	case reflect.Map:
		const header, leastSlots = 48, 8
		if slots := max(v.Len()*3/2, leastSlots); w.count(v, header+uintptr(slots)*(v.Type().Key().Size()+v.Type().Elem().Size())) {
			w.todo = append(w.todo, v)
		}
	default:
	}
}

// count reports whether what v refers to is new.
func (w *walk) count(v reflect.Value, size uintptr) bool {
	at, before := v.UnsafePointer(), len(w.seen)
	if at == nil || size == 0 {
		return false
	}
	if w.seen[at] = struct{}{}; len(w.seen) == before {
		return false
	}
	w.bytes += int64(size)
	return true
}

func (w *walk) step() {
	v := w.todo[len(w.todo)-1]
	w.todo = w.todo[:len(w.todo)-1]
	switch v.Kind() {
	case reflect.Pointer:
		w.visit(v.Elem())
	case reflect.Slice:
		for i := range v.Len() {
			w.visit(v.Index(i))
		}
	default:
		for entries := v.MapRange(); entries.Next(); {
			w.visit(entries.Key())
			w.visit(entries.Value())
		}
	}
}

func isNumber(t reflect.Type) bool { return reflect.Int <= t.Kind() && t.Kind() <= reflect.Float64 }

var gojaPackage = reflect.TypeFor[goja.Runtime]().PkgPath()

// private reports whether only a runtime's own goroutine changes the values of a
// type. The entries of a WeakMap are also removed by the collector.
func private(t reflect.Type) bool { return t.PkgPath() == gojaPackage && t.Name() != "weakMapRefs" }
