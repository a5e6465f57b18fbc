package document

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// YAML returns a JSON object as a document for people to edit, which [JSON] reads
// back as it was. In each mapping the keys that are named come first, in order.
func YAML(object jsontext.Value, first ...string) ([]byte, error) {
	roots, err := ParseJSON(object)
	if err != nil || len(roots) != 1 {
		return nil, errors.Join(errors.New("it is not one JSON object"), err)
	}
	root := roots[0]
	arrange(root, first)
	want, err := JSON(root)
	if err != nil {
		return nil, err
	}
	// The encoder mangles a few texts that it leaves without quotes, such as
	// lines that start with a tab.
	for _, quoted := range []bool{false, true} {
		style(root, quoted)
		root.Style = 0
		var out bytes.Buffer
		encoder := yaml.NewEncoder(&out)
		encoder.SetIndent(2)
		if errors.Join(encoder.Encode(root), encoder.Close()) == nil && readsAs(out.Bytes(), want) {
			return out.Bytes(), nil
		}
	}
	return nil, errors.New("it cannot be written as YAML")
}

func readsAs(text []byte, want jsontext.Value) bool {
	roots, err := ParseYAML(text)
	if err != nil || len(roots) != 1 {
		return false
	}
	got, err := JSON(roots[0])
	return err == nil && bytes.Equal(got, want)
}

func arrange(node *yaml.Node, first []string) {
	if node.Kind == yaml.MappingNode {
		rank := func(pair []*yaml.Node) int {
			return (slices.Index(first, pair[0].Value) + len(first) + 1) % (len(first) + 1)
		}
		pairs := slices.SortedStableFunc(slices.Chunk(node.Content, 2), func(a, b []*yaml.Node) int { return rank(a) - rank(b) })
		node.Content = slices.Concat(pairs...)
	}
	for _, child := range node.Content {
		arrange(child, first)
	}
}

// style puts on one line what is short and flat. It returns how wide a node is
// within such a line.
func style(node *yaml.Node, quoted bool) (width int) {
	const wide = 60
	if node.Kind == yaml.ScalarNode {
		switch plain := (&yaml.Node{Kind: yaml.ScalarNode, Value: node.Value}).ShortTag(); {
		case node.Tag == "!!float" && plain == "!!int":
			node.Tag = plain
		case node.Tag == "!!str" && (quoted || node.Value == "<<" || strings.HasPrefix(node.Value, "?")):
			node.Style = yaml.DoubleQuotedStyle
		}
		return len(node.Value) + 2 + wide*strings.Count(node.Value, "\n")
	}
	for _, child := range node.Content {
		width += style(child, quoted)
	}
	if width < wide {
		node.Style = yaml.FlowStyle
	}
	return wide
}
