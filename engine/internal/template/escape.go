package template

import (
	"errors"
	"fmt"
	"html"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"github.com/troupe-run/troupe/engine/internal/value"
)

var errNoValue = errors.New("has no value, and a destination cannot do without it")

// Plain is the Escape for text that nothing will interpret.
func Plain(_, _ string, v value.Value) (string, error) { return v.Text(), nil }

// Needed is Plain for text that says where something goes, where "null" would
// be a wrong place.
func Needed(_, _ string, v value.Value) (string, error) {
	if v.Kind() == value.KindNull {
		return "", errNoValue
	}
	return v.Text(), nil
}

// Header is the Escape for the value of an HTTP header.
func Header(_, _ string, v value.Value) (string, error) {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, v.Text()), nil
}

// Body returns the Escape for one filling of a body of the given media type.
// If loose is set, a string that spells a number or a boolean is one in JSON:
// NGSIv1 has nothing but strings, and Perseo's templates count on that.
func Body(contentType string, loose bool) Escape {
	switch contentType = strings.ToLower(contentType); {
	case strings.Contains(contentType, "json"):
		return (&jsonText{loose: loose}).escape
	case strings.Contains(contentType, "x-www-form-urlencoded"):
		return func(_, _ string, v value.Value) (string, error) { return url.QueryEscape(v.Text()), nil }
	case strings.Contains(contentType, "xml"), strings.Contains(contentType, "html"):
		return func(_, _ string, v value.Value) (string, error) { return html.EscapeString(v.Text()), nil }
	default:
		return Plain
	}
}

// jsonText follows the quotes in JSON that is being filled in.
type jsonText struct {
	loose  bool
	read   int
	quoted bool
}

var jsonScalar = regexp.MustCompile(`^(true|false|-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?)$`)

// escape writes a whole JSON value, or, between quotes, part of a string.
func (j *jsonText) escape(before, _ string, v value.Value) (string, error) {
	for ; j.read < len(before); j.read++ {
		switch before[j.read] {
		case '\\':
			j.read++
		case '"':
			j.quoted = !j.quoted
		}
	}
	switch {
	case j.quoted:
		text := value.String(v.Text()).String()
		return text[1 : len(text)-1], nil
	case j.loose && jsonScalar.MatchString(v.Text()):
		return v.Text(), nil
	default:
		return v.String(), nil
	}
}

// Query is the Escape for NGSI's query language. That has no escapes, so a
// value that would add a term to the query is refused.
func Query(before, name string, v value.Value) (string, error) {
	text, err := Needed(before, name, v)
	quoted := strings.Count(before, "'")%2+strings.Count(before, `"`)%2 > 0
	if strings.ContainsAny(text, `;'"`) || !quoted && (strings.ContainsAny(text, ",|()<>=!~") || strings.Contains(text, "..")) {
		return "", fmt.Errorf("is %s, which would change the query", v.Brief())
	}
	return text, err
}

// Pattern is the Escape for a regular expression.
func Pattern(before, name string, v value.Value) (string, error) {
	text, err := Needed(before, name, v)
	return regexp.QuoteMeta(text), err
}

// Level is the Escape for a topic or an address. It percent-encodes whatever
// would end the level, make a wildcard, or make the topic a reserved one.
func Level(before, _ string, v value.Value) (string, error) {
	if v.Kind() == value.KindNull {
		return "", errNoValue
	}
	startsLevel := before == "" || strings.HasSuffix(before, "/")
	var out strings.Builder
	for i, r := range v.Text() {
		if unicode.In(r, unicode.Cc, unicode.Noncharacter_Code_Point) || strings.ContainsRune("/+#", r) || i == 0 && startsLevel && (r == '$' || r == ':') {
			for _, b := range []byte(string(r)) {
				fmt.Fprintf(&out, "%%%02X", b)
			}
		} else {
			out.WriteRune(r)
		}
	}
	return out.String(), nil
}

var hostPart = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.:-]*$`)

// URL is the Escape for a URL whose scheme is written out.
func URL(before, _ string, v value.Value) (string, error) {
	_, afterScheme, _ := strings.Cut(before, "://")
	switch text := v.Text(); {
	case strings.Contains(afterScheme, "?"), strings.Contains(afterScheme, "#"):
		return url.QueryEscape(text), nil
	case v.Kind() == value.KindNull:
		return "", errNoValue
	case strings.Contains(afterScheme, "/"):
		if text == "." || text == ".." {
			return "", fmt.Errorf("is %q, which would change the path", text)
		}
		return url.PathEscape(text), nil
	case afterScheme != "" && !strings.ContainsAny(afterScheme[len(afterScheme)-1:], ":.-"):
		return "", errors.New(`would run on from the host name; put a "/" before it`)
	case !hostPart.MatchString(text):
		return "", fmt.Errorf("is %s, which is no part of a host name", v.Brief())
	default:
		return text, nil
	}
}
