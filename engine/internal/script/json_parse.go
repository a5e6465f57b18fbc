package script

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/dop251/goja"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// jsonReader builds objects directly, which keeps their members in order.
type jsonReader struct {
	m       *machine
	decoder *jsontext.Decoder
}

func (m *machine) parseJSON(call goja.FunctionCall) goja.Value {
	source := bytes.NewBufferString(m.text(call.Argument(0)).String())
	r := jsonReader{m, jsontext.NewDecoder(source, value.Lenient)}
	v := r.value()
	if _, err := r.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		m.throw("SyntaxError", "Unexpected text after the end of the JSON")
	}
	reviver := asNative(call.Argument(1))
	if reviver == nil {
		return v
	}
	root := m.vm.NewObject()
	define(root, "", v)
	return m.revive(root, "", reviver)
}

func (r jsonReader) token() jsontext.Token {
	token, err := r.decoder.ReadToken()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok && !errors.Is(err, io.ErrUnexpectedEOF) {
		r.m.throw("SyntaxError", fmt.Sprintf("Malformed JSON at position %d: %v", syntax.ByteOffset, syntax.Err))
	} else if err != nil {
		r.m.throw("SyntaxError", "Unexpected end of JSON input")
	}
	return token
}

func (r jsonReader) value() goja.Value {
	m := r.m
	m.descend()
	defer m.ascend()
	switch token := r.token(); token.Kind() {
	case '{':
		object := m.vm.NewObject()
		for key := r.token(); key.Kind() != '}'; key = r.token() {
			define(object, key.String(), r.value())
		}
		return object
	case '[':
		var items []any
		for r.decoder.PeekKind() != ']' {
			items = append(items, r.value())
		}
		r.token()
		return m.vm.NewArray(items...)
	case '"':
		return m.vm.ToValue(token.String())
	case '0':
		return r.number(token.String())
	case 'n':
		return goja.Null()
	default:
		return m.vm.ToValue(token.Bool())
	}
}

func (r jsonReader) number(literal string) goja.Value {
	// The only error left is one of range, for which infinity is the answer.
	f, _ := strconv.ParseFloat(literal, 64)
	if math.Abs(f) >= 1<<53 && !strings.ContainsAny(literal, ".eE") {
		return r.m.parseBigInt(literal)
	}
	return r.m.vm.ToValue(f)
}

// revive passes a member through the reviver, after all that is inside it.
func (m *machine) revive(holder *goja.Object, key string, reviver native) goja.Value {
	m.descend()
	defer m.ascend()
	v := defined(holder.Get(key))
	if object, ok := v.(*goja.Object); ok {
		for _, inner := range m.checkKeys(object).ToObject(m.vm).Keys() {
			if revived := m.revive(object, inner, reviver); goja.IsUndefined(revived) {
				must(object.Delete(inner))
			} else {
				define(object, inner, revived)
			}
		}
	}
	return reviver(goja.FunctionCall{This: holder, Arguments: []goja.Value{m.vm.ToValue(key), v}})
}
