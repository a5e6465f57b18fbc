package envelope

import (
	"cmp"
	"errors"
	"reflect"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

var strict = json.JoinOptions(jsonopt.Lenient, json.RejectUnknownMembers(true))

// Decode reads JSON from outside, called name in errors, which say what is
// wrong where. Empty data is an empty object. If only is set, a field that T
// lacks is an error. The error of a json.Unmarshaler is to complete "must be".
func Decode[T any](name string, data []byte, into *T, only bool) error {
	if len(data) == 0 {
		return nil
	}
	options := jsonopt.Lenient
	if only {
		options = strict
	}
	err := json.Unmarshal(data, into, options)
	if err == nil {
		return nil
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		if strings.Contains(syntax.Err.Error(), "max depth") { // the package has no value for this error
			return Failf(StatusTooLarge, "%s: JSON is nested too deeply at byte %d", name, syntax.ByteOffset)
		}
		return Failf(StatusInvalid, "%s: malformed JSON at byte %d: %v", name, syntax.ByteOffset, syntax.Err)
	}
	semantic, ok := errors.AsType[*json.SemanticError](err)
	if !ok {
		return Failf(StatusInvalid, "%s: %v", name, err)
	}
	path := name + strings.ReplaceAll(string(semantic.JSONPointer), "/", ".")
	if errors.Is(err, json.ErrUnknownName) {
		return Failf(StatusInvalid, "%s is not known; the fields are: %s", path, fieldsOf(semantic.GoType))
	}
	if t := semantic.GoType; t != nil && semantic.Err != nil && reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
		return Failf(StatusInvalid, "%s must be %v", path, semantic.Err)
	}
	return Failf(StatusInvalid, "%s must be %s", path, describe(semantic.GoType))
}

func fieldsOf(t reflect.Type) string {
	var names []string
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	return cmp.Or(strings.Join(names, ", "), "none")
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Float32, reflect.Float64:
		return "a number"
	default:
		return "a whole number"
	}
}
