package rulio

import (
	"bytes"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/document"
)

var formStart = regexp.MustCompile(`^[\w%.-]+=`)

// readParams merges the query with a body of JSON, YAML or form fields. The
// body's type goes by its look, because Rulio's clients label all as forms.
func readParams(query string, body []byte) (object, error) {
	params := make(object)
	if err := readForm(params, query); err != nil {
		return nil, err
	}
	switch body = bytes.TrimSpace(body); {
	case len(body) == 0:
		return params, nil
	case body[0] == '{':
	case formStart.Match(body):
		return params, readForm(params, string(body))
	default:
		var err error
		if body, err = fromYAML(body); err != nil {
			return nil, fmt.Errorf("the body is not JSON, YAML or a form: %w", err)
		}
	}
	return params, cluster.Decode("the body", body, &params, false)
}

// readForm is url.ParseQuery, but for the semicolons that scripts are full of
// and that curl -d does not escape.
func readForm(params object, form string) error {
	if form == "" {
		return nil
	}
	values, err := url.ParseQuery(strings.ReplaceAll(form, ";", "%3B"))
	if err != nil {
		return fmt.Errorf("the form or query is malformed: %w", err)
	}
	for name, texts := range values {
		if len(texts) != 1 {
			return fmt.Errorf("need exactly one value (not %d) for %s", len(texts), name)
		}
		params[name] = quote(texts[0])
	}
	return nil
}

func fromYAML(text []byte) ([]byte, error) {
	var root yaml.Node
	if err := yaml.Unmarshal(text, &root); err != nil {
		return nil, err
	}
	return document.JSON(&root)
}

// text returns a parameter that is a string, or an array of strings joined.
func (c *call) text(name string) string {
	var parts []string
	switch value := c.params[name]; value.Kind() {
	case '"':
		text, _ := jsontext.AppendUnquote(nil, value) // broken UTF-8 is replaced
		return string(text)
	case '[':
		_ = json.Unmarshal(value, &parts) // what is not text counts as missing
	case 't', 'f', '0':
		return string(value)
	}
	return strings.Join(parts, "")
}

// json returns a parameter that is JSON, or a string that holds JSON or YAML,
// as it is in a form. What is neither stays a string, for the operation to
// refuse.
func (c *call) json(name string) jsontext.Value {
	value := c.params[name]
	if value.Kind() != '"' {
		return value
	}
	text := jsontext.Value(strings.TrimSpace(c.text(name)))
	if kind := text.Kind(); kind == '{' || kind == '[' {
		if err := cluster.Decode(name, text, new(jsontext.Value), false); err != nil {
			c.malformed = err
		}
		return text
	}
	if converted, err := fromYAML(text); err == nil {
		return converted
	}
	return value
}

func (c *call) flag(name string) jsontext.Value {
	return strconv.AppendBool(nil, strings.EqualFold(c.text(name), "true"))
}

// id returns the id parameter, or nil.
func (c *call) id() jsontext.Value {
	if id := c.text("id"); id != "" {
		return quote(id)
	}
	return nil
}
