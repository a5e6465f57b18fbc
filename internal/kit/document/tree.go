package document

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"sort"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// ParseYAML returns the root of each document of a file that is not empty.
func ParseYAML(data []byte) ([]*yaml.Node, error) {
	text, err := Text(data)
	if err != nil {
		return nil, err
	}
	roots, err := decodeYAML(text)
	if err != nil {
		return nil, explainYAML(err, text)
	}
	return roots, nil
}

func decodeYAML(text []byte) (roots []*yaml.Node, _ error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return roots, nil
		case err != nil:
			return nil, err
		case document.Content[0].ShortTag() != "!!null":
			roots = append(roots, document.Content[0])
		}
	}
}

var (
	yamlPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	tabIndent  = regexp.MustCompile(`^ *\t`)
)

// explainYAML looks for the first line by which the text fails in the same way.
// The parser's own line is often that of the enclosing block, or one too few.
func explainYAML(err error, text []byte) error {
	lines := slices.Collect(bytes.Lines(text))
	at := sort.Search(len(lines)-1, func(i int) bool {
		_, early := decodeYAML(bytes.Join(lines[:i+1], nil))
		return early != nil && early.Error() == err.Error()
	})
	hint := `check the indentation and the brackets, and put quotes around text that has "?", "*", "${" or ": "`
	if tabIndent.Match(lines[at]) {
		hint = "indent with spaces, not tabs"
	} else if bytes.Contains(text, []byte(":\u00a0")) || bytes.Contains(text, []byte("\n\u00a0")) {
		hint = "the file has no-break spaces, as text from a web page does, and YAML needs plain ones"
	}
	return Errorf(at+1, "malformed YAML: %s; %s", yamlPrefix.ReplaceAllString(err.Error(), ""), hint)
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
