package openapi

import (
	"cmp"
	"encoding"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// schema is a JSON Schema. The zero one allows anything.
type schema struct {
	Ref         string             `json:"$ref,omitempty"`
	Type        string             `json:"type,omitempty"`
	Description string             `json:"description,omitempty"`
	Format      string             `json:"format,omitempty"`
	Encoding    string             `json:"contentEncoding,omitempty"`
	Minimum     *int               `json:"minimum,omitzero"`
	Items       *schema            `json:"items,omitzero"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	// Others is the schema of further properties, or false.
	Others any `json:"additionalProperties,omitzero"`
}

// reflector makes schemas of Go types, as the node reads or writes them. A schema
// library would go by the first version of encoding/json, and miss what is inlined.
type reflector struct {
	// reading is for params, where an unknown field is an error and any may be left out.
	reading bool
	// named has the schemas of types that hold themselves.
	named map[string]*schema
	open  map[reflect.Type]*schema // the structs that are under way, and a reference if one needs it
}

func (r *reflector) of(t reflect.Type) *schema {
	switch {
	case t.Kind() == reflect.Pointer:
		return r.of(t.Elem())
	case t == reflect.TypeFor[time.Time]():
		return &schema{Type: "string", Format: "date-time"}
	case r.reading && (has[json.Unmarshaler](t) || has[json.UnmarshalerFrom](t)), !r.reading && (has[json.Marshaler](t) || has[json.MarshalerTo](t)):
		return new(schema)
	case r.reading && has[encoding.TextUnmarshaler](t), !r.reading && has[encoding.TextMarshaler](t):
		return &schema{Type: "string"}
	default:
		return r.ofKind(t)
	}
}

func has[I any](t reflect.Type) bool { return reflect.PointerTo(t).Implements(reflect.TypeFor[I]()) }

func (r *reflector) ofKind(t reflect.Type) *schema {
	switch t.Kind() {
	case reflect.String:
		return &schema{Type: "string"}
	case reflect.Bool:
		return &schema{Type: "boolean"}
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return &schema{Type: "integer"}
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return &schema{Type: "integer", Minimum: new(0)}
	case reflect.Float32, reflect.Float64:
		return &schema{Type: "number"}
	case reflect.Slice, reflect.Array:
		if t.Elem() == reflect.TypeFor[byte]() {
			return &schema{Type: "string", Encoding: "base64"}
		}
		return &schema{Type: "array", Items: r.of(t.Elem())}
	case reflect.Map:
		return &schema{Type: "object", Others: r.of(t.Elem())}
	case reflect.Struct:
		return r.ofStruct(t)
	default:
		return new(schema)
	}
}

func (r *reflector) ofStruct(t reflect.Type) *schema {
	if reference := r.open[t]; reference != nil {
		if reference.Ref == "" {
			name := "Nested" + strconv.Itoa(len(r.named))
			reference.Ref, r.named[name] = schemasAt+name, nil
		}
		return reference
	}
	reference, s := new(schema), &schema{Type: "object", Properties: make(map[string]*schema)}
	if r.open[t] = reference; r.reading {
		s.Others = false
	}
	r.addFields(s, t, true)
	if delete(r.open, t); reference.Ref != "" {
		own := *s
		own.Properties = maps.Clone(s.Properties)
		r.named[strings.TrimPrefix(reference.Ref, schemasAt)] = &own
	}
	return s
}

// addFields lets a struct's own fields hide those that it embeds.
func (r *reflector) addFields(s *schema, t reflect.Type, present bool) {
	var inlined []reflect.Type
	for field := range t.Fields() {
		tag := strings.Split(field.Tag.Get("json"), ",")
		name, option := cmp.Or(tag[0], field.Name), func(name string) bool { return slices.Contains(tag[1:], name) }
		switch {
		case name == "-" || !field.IsExported() && !field.Anonymous || s.Properties[name] != nil:
		case field.Anonymous && tag[0] == "" || option("inline") || option("embed") || option("unknown"):
			inlined = append(inlined, field.Type)
		default:
			omitted := option("omitempty") || option("omitzero")
			if s.Properties[name] = r.ofField(field.Type, omitted, option("string")); present && !omitted && !r.reading {
				s.Required = append(s.Required, name)
			}
		}
	}
	for _, t := range inlined {
		switch {
		case t.Kind() == reflect.Struct:
			r.addFields(s, t, present)
		case t.Kind() == reflect.Pointer:
			r.addFields(s, t.Elem(), false)
		default: // a map, or raw JSON, takes all other members
			s.Others = nil
		}
	}
}

func (r *reflector) ofField(t reflect.Type, omitted, quoted bool) *schema {
	switch {
	case quoted:
		return &schema{Type: "string"}
	case t.Kind() == reflect.Pointer && !omitted && !r.reading:
		return &schema{AnyOf: []*schema{r.of(t), {Type: "null"}}}
	default:
		return r.of(t)
	}
}
