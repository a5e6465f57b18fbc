package document

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// ParseYAML returns the root of each document of a file that is not empty.
func ParseYAML(data []byte) (roots []*yaml.Node, _ error) {
	text, err := Text(data)
	if err != nil {
		return nil, err
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return roots, nil
		case err != nil:
			return nil, explainYAML(err, text)
		case document.Content[0].ShortTag() != "!!null":
			roots = append(roots, document.Content[0])
		}
	}
}

var (
	yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	tabIndent = regexp.MustCompile(`(?m)^ *\t`)
)

func explainYAML(err error, text []byte) error {
	parts := yamlError.FindStringSubmatch(err.Error())
	if parts == nil {
		return err
	}
	line, _ := strconv.Atoi(parts[1]) // the parser leaves out the first
	problem := "malformed YAML: " + parts[2]
	switch {
	case strings.Contains(problem, "anchor"):
		return errors.New(problem)
	case strings.Contains(problem, "tab character"), strings.Contains(problem, "cannot start any token") && tabIndent.Match(text):
		problem += "; indent with spaces, not tabs"
	case strings.Contains(problem, "expected ','"), strings.Contains(problem, "mapping values are not allowed"):
		problem += `; check the brackets and the indentation, and put quotes around text that has "?", "${" or ": "`
	}
	return Errorf(max(line, 1), "%s", problem)
}

// ParseJSON is ParseYAML for the objects of a JSON file. A YAML parser would
// refuse some JSON, and would take some mistakes for text.
func ParseJSON(data []byte) (roots []*yaml.Node, _ error) {
	for object, err := range Objects(NewTextReader(bytes.NewReader(data))) {
		if err != nil {
			return nil, err
		}
		b := builder{Object: object, decoder: jsontext.NewDecoder(bytes.NewReader(object.JSON))}
		roots = append(roots, b.node())
	}
	return roots, nil
}

// builder makes a tree of an object that is known to be sound. Its Line follows
// the decoder.
type builder struct {
	Object
	decoder *jsontext.Decoder
}

func (b *builder) token() jsontext.Token {
	from := b.decoder.InputOffset()
	token, _ := b.decoder.ReadToken()
	b.Line += bytes.Count(b.JSON[from:b.decoder.InputOffset()], []byte("\n"))
	return token
}

var scalarTags = map[jsontext.Kind]string{'n': "!!null", 't': "!!bool", 'f': "!!bool", '0': "!!float", '"': "!!str"}

func (b *builder) node() *yaml.Node {
	token := b.token()
	node := &yaml.Node{Line: b.Line}
	switch token.Kind() {
	case '{':
		node.Kind = yaml.MappingNode
	case '[':
		node.Kind = yaml.SequenceNode
	default:
		node.Kind, node.Tag, node.Value = yaml.ScalarNode, scalarTags[token.Kind()], token.String()
		return node
	}
	for b.decoder.PeekKind() != '}' && b.decoder.PeekKind() != ']' {
		node.Content = append(node.Content, b.node())
	}
	b.token()
	return node
}
