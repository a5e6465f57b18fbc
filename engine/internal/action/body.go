package action

import (
	"regexp"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// body is JSON, text or nothing.
type body struct {
	json  *template.JSON
	text  *template.Text
	loose bool // see template.Body
}

// parseBody takes JSON or text. With neither, the body is the event.
func parseBody(json, text form.Field) body {
	switch {
	case json.Present && text.Present:
		json.Failf("cannot be given together with %s", text.Path)
	case text.Present && text.Value.Scalar():
		return body{text: new(parseText(text))}
	case text.Present:
		json = text
	case !json.Present:
		json.Value = value.String("${event}")
	}
	return body{json: parseJSON(json)}
}

// textOf returns Perseo's "template", or the "body" among the parameters.
func textOf(parameters, perseo form.Field) form.Field {
	own := parameters.Get("body")
	if !own.Present {
		return perseo
	}
	if perseo.Present {
		own.Failf("cannot be given together with %s", perseo.Path)
	}
	return own
}

const (
	jsonType  = "application/json"
	plainType = "text/plain; charset=utf-8"
)

// mediaType is that of the body, where no header states it. Text that is
// shaped like JSON is taken for it, so that values cannot break out.
func (b body) mediaType() string {
	if b.text != nil && !jsonStart.MatchString(b.text.Sample()) {
		return plainType
	}
	return jsonType
}

var jsonStart = regexp.MustCompile(`^\s*(\{[^"]*|\[[\s\d\[\]{,]*)"`)

func (b body) fill(f *filler, mediaType string) string {
	switch {
	case b.text != nil:
		return f.text(*b.text, template.Body(mediaType, b.loose))
	case b.json != nil:
		return f.json(b.json).String()
	default:
		return ""
	}
}
