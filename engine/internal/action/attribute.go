package action

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// attribute is the template of an Attribute.
type attribute struct {
	name, kind template.Text
	value      body
	metadata   *template.JSON // nil if there are none
}

var errReserved = errors.New(`"id" and "type" are those of the entity, and cannot name an attribute`)

func reserved(name string) bool { return name == "id" || name == "type" }

func parseAttribute(f form.Field, typeKey string) attribute {
	a := attribute{name: parseText(f.Get("name").Required()), kind: parseText(f.Get(typeKey))}
	if reserved(a.name.Sample()) {
		f.Get("name").Check(errReserved)
	}
	if v := f.Get("value"); v.Value.Kind() == value.KindString {
		a.value.text = new(parseText(v))
	} else {
		a.value.json = parseJSON(v)
	}
	if metadata := f.Get("metadata"); metadata.Is(value.KindObject) {
		a.metadata = parseJSON(metadata)
	}
	return a
}

func (a attribute) fill(f *filler) Attribute {
	filled := Attribute{Name: f.text(a.name, template.Needed), Type: optional(f.value(a.kind, template.Needed))}
	var v value.Value
	if a.value.text != nil {
		v = f.value(*a.value.text, template.Body(a.value.mediaType(), true))
	} else {
		v = f.json(a.value.json)
	}
	v, err := cast(v, filled.Type)
	if reserved(filled.Name) {
		err = errReserved
	}
	if err != nil {
		f.failf("attribute %q: %w", filled.Name, err)
	}
	if filled.Value = v.Append(nil); a.metadata != nil {
		filled.Metadata = f.json(a.metadata).Append(nil)
	}
	return filled
}

// cast gives a value the NGSI type of its attribute. Null stays null.
func cast(v value.Value, kind string) (value.Value, error) {
	if v.Kind() == value.KindNull {
		return v, nil
	}
	switch text := strings.TrimSpace(v.Text()); strings.ToLower(kind) {
	case "none":
		return value.Value{}, nil
	case "text", "string", "relationship":
		return value.String(v.Text()), nil
	case "number", "integer", "float":
		return number(text, v)
	case "boolean":
		truth, err := strconv.ParseBool(strings.ToLower(text))
		if err != nil {
			return v, fmt.Errorf("%s is neither true nor false", v.Brief())
		}
		return value.Bool(truth), nil
	case "datetime":
		return dateTime(text), nil
	case "property":
		return v, nil
	default:
		return spelled(v), nil
	}
}

// spelled returns what a string spells in JSON, if that is no string.
func spelled(v value.Value) value.Value {
	const maxDepth = 100
	if parsed, err := value.Parse([]byte(v.Text()), maxDepth); err == nil && parsed.Kind() != value.KindString {
		return parsed
	}
	return v
}

func number(text string, v value.Value) (value.Value, error) {
	if exact := spelled(v); exact.Kind() == value.KindNumber {
		return exact, nil
	}
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return v, fmt.Errorf("%s is no number", v.Brief())
	}
	return value.Number(n), nil
}

// dateTime writes UNIX milliseconds and RFC 3339 in the way that brokers do.
// Other forms of ISO 8601 are left for the broker to read.
func dateTime(text string) value.Value {
	at, err := time.Parse(time.RFC3339, text)
	if ms, notNumber := strconv.ParseInt(text, 10, 64); notNumber == nil {
		at, err = time.UnixMilli(ms), nil
	}
	if err != nil {
		return value.String(text)
	}
	return value.String(at.UTC().Format("2006-01-02T15:04:05.000Z"))
}
