package script

import (
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// fromJSON copies v into the runtime. A view of v would save the copy, but
// would be neither a real array nor private to the run.
func (m *machine) fromJSON(v value.Value) goja.Value {
	switch v.Kind() {
	case value.KindBool:
		return m.vm.ToValue(v.True())
	case value.KindNumber:
		if digits, ok := v.Big(); ok {
			return m.parseBigInt(digits)
		}
		return m.vm.ToValue(v.Float())
	case value.KindString:
		return m.vm.ToValue(v.Text())
	case value.KindArray:
		m.reserve(len(v.Members()) * itemBytes)
		items := make([]any, len(v.Members()))
		for i, item := range v.Members() {
			items[i] = m.fromJSON(item.Value)
		}
		return m.vm.NewArray(items...)
	case value.KindObject:
		return m.objectOf(v.Members())
	default:
		return goja.Null()
	}
}

func (m *machine) objectOf(members []value.Member) goja.Value {
	m.reserve(len(members) * itemBytes)
	object := m.vm.NewObject()
	for _, member := range members {
		define(object, member.Key, m.fromJSON(member.Value))
	}
	return object
}

// toJSON converts v as JSON.stringify does. For a log, it shows an Error as
// its text, where JSON would have {}.
func (m *machine) toJSON(v goja.Value, forLog bool) value.Value {
	var shallow [8]*goja.Object
	e := exporter{m: m, forLog: forLog}
	converted, _ := e.convert(m.jsonForm(v, "", -1), shallow[:0])
	return converted
}

type exporter struct {
	m      *machine
	forLog bool
	size   int // bytes of JSON so far
}

// convert reports false for what JSON leaves out. Open is the containers
// around v.
func (e *exporter) convert(v goja.Value, open []*goja.Object) (value.Value, bool) {
	const typicalScalar = 4
	switch v := v.(type) {
	case nil:
		return value.Value{}, false
	case *goja.Object:
		if e.forLog && v.ClassName() == "Error" {
			return e.convert(e.m.text(v), open)
		}
		return e.container(v, open), true
	case goja.String:
		e.add(v.Length() + len(`""`))
		// A string may be part of a large event, which a fact must not keep alive.
		return value.String(strings.Clone(v.String())), true
	}
	if n, ok := bigInt(v); ok {
		e.add(n.BitLen() / 3)
		return value.BigInt(n), true
	}
	e.add(typicalScalar)
	switch {
	case goja.IsNumber(v):
		return value.Number(v.ToFloat()), true
	case goja.IsNull(v):
		return value.Value{}, true
	}
	return value.Bool(v.ToBoolean()), true
}

func (e *exporter) container(object *goja.Object, open []*goja.Object) value.Value {
	m := e.m
	if slices.Contains(open, object) {
		m.exceed("a value that leaves the script is circular: it contains itself")
	}
	if open = append(open, object); len(open) > m.limits.Depth {
		m.exceed("a value that leaves the script nests deeper than the depth limit of %d", m.limits.Depth)
	}
	e.add(len("{}"))
	m.poll()

	if object.ClassName() == "Array" {
		length := object.Get("length").ToInteger()
		e.add(int(length))
		items := make([]value.Value, 0, min(length, shortArray))
		for i := range length {
			item, ok := e.convert(m.jsonForm(object.GetIdx(i), "", i), open)
			if !ok {
				e.add(len("null"))
			}
			items = append(items, item)
		}
		return value.Array(items...)
	}
	keys := object.Keys()
	members := make([]value.Member, 0, len(keys))
	for _, key := range keys {
		if member, ok := e.convert(m.jsonForm(object.Get(key), key, -1), open); ok {
			e.add(len(key) + len(`"":,`))
			members = append(members, value.Member{Key: strings.Clone(key), Value: member})
		}
	}
	return value.Object(members...)
}

func (e *exporter) add(bytes int) {
	if e.size += bytes; e.size > e.m.limits.Result {
		e.m.exceed("a value that leaves the script is larger than the result limit of %d bytes", e.m.limits.Result)
	}
}

// jsonForm returns what stands for v in JSON, or nil if nothing does. v is the
// item at index, or if that is negative the member named key.
func (m *machine) jsonForm(v goja.Value, key string, index int64) goja.Value {
	return m.unboxed(m.customJSON(v, key, index))
}

// customJSON returns what v's toJSON method does, or v if it has none.
func (m *machine) customJSON(v goja.Value, key string, index int64) goja.Value {
	if object, ok := v.(*goja.Object); ok && asNative(object.Get("toJSON")) != nil {
		return m.invoke(object, "toJSON", m.keyOf(key, index))
	}
	return v
}

func (m *machine) keyOf(key string, index int64) goja.Value {
	if index >= 0 {
		key = strconv.FormatInt(index, 10)
	}
	return m.vm.ToValue(key)
}

// unboxed returns the primitive in a wrapper such as new Number(1), nil for
// undefined, a symbol or a function, and anything else as it is.
func (m *machine) unboxed(v goja.Value) goja.Value {
	switch v := v.(type) {
	case *goja.Symbol:
		return nil
	case *goja.Object:
		if _, ok := goja.AssertFunction(v); ok {
			return nil
		}
		switch class := v.ClassName(); {
		case class == "Number":
			return v.ToNumber()
		case class == "String":
			return m.text(v)
		case class == "Boolean", v.ExportType() == reflect.TypeFor[*big.Int]():
			return m.vm.ToValue(v.Export())
		}
	}
	if goja.IsUndefined(v) {
		return nil
	}
	return v
}
