package script

import (
	"maps"
	"slices"

	"github.com/dop251/goja"
)

// scope is an object whose members are made when they are first read, and
// whose changes last for one run. It implements goja.DynamicObject.
//
// Filling an ordinary object would make every run pay for all that it might
// use, and would have to be undone property by property.
type scope struct {
	object    *goja.Object
	prototype *goja.Object
	find      func(name string) goja.Value // a member that the run starts with, or nil
	names     func() []string              // those to enumerate
	own       map[string]goja.Value        // what the run has read, set or (as nil) deleted
}

func (s *scope) open(vm *goja.Runtime, find func(string) goja.Value, names func() []string) {
	s.object, s.find, s.names = vm.NewDynamicObject(s), find, names
	s.prototype = s.object.Prototype()
}

// keep makes v the member for the rest of the run, so that it keeps its
// identity and its changes.
func (s *scope) keep(name string, v goja.Value) goja.Value {
	if s.own == nil {
		s.own = map[string]goja.Value{}
	}
	s.own[name] = v
	return v
}

func (s *scope) reset() {
	const roomy = 64 // a larger map is slow to clear ever after
	if len(s.own) > roomy {
		s.own = nil
	}
	clear(s.own)
	if s.object.Prototype() != s.prototype {
		must(s.object.SetPrototype(s.prototype))
	}
}

func (s *scope) Get(name string) goja.Value {
	if v, ok := s.own[name]; ok {
		return v
	}
	return s.find(name)
}

func (s *scope) Has(name string) bool { return s.Get(name) != nil }

func (s *scope) Set(name string, v goja.Value) bool {
	if constant(name) != nil {
		return false
	}
	s.keep(name, defined(v))
	return true
}

func (s *scope) Delete(name string) bool {
	if constant(name) != nil {
		return false
	}
	s.keep(name, nil)
	return true
}

func (s *scope) Keys() []string {
	keys := s.names()
	given := len(keys)
	for _, name := range slices.Sorted(maps.Keys(s.own)) {
		if !slices.Contains(keys[:given], name) {
			keys = append(keys, name)
		}
	}
	return slices.DeleteFunc(keys, func(name string) bool {
		v, changed := s.own[name]
		return changed && v == nil
	})
}

// constant returns the global of that name if nothing may replace it, or nil.
func constant(name string) goja.Value {
	switch name {
	case "undefined":
		return goja.Undefined()
	case "NaN":
		return goja.NaN()
	case "Infinity":
		return goja.PositiveInf()
	}
	return nil
}

// defined turns goja's nil, for a property that is absent, into undefined.
func defined(v goja.Value) goja.Value {
	if v == nil {
		return goja.Undefined()
	}
	return v
}
