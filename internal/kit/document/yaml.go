package document

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// Aliases let a few lines of YAML stand for gigabytes, or for themselves.
const (
	maxJSON  = 64 << 20
	maxDepth = 1000
)

// JSON returns YAML as JSON. Numbers keep their digits, and dates stay text.
// An error is an [*Error].
func JSON(node *yaml.Node) (jsontext.Value, error) {
	var c converter
	err := c.convert(node, 0)
	return c.out, err
}

type converter struct{ out []byte }

func (c *converter) convert(node *yaml.Node, depth int) error {
	if len(c.out) > maxJSON || depth > maxDepth {
		return Errorf(node.Line, "the document is larger than %d bytes or deeper than %d levels", maxJSON, maxDepth)
	}
	switch node.Kind {
	case yaml.DocumentNode:
		return c.convert(node.Content[0], depth)
	case yaml.AliasNode:
		return c.convert(node.Alias, depth+1)
	case yaml.SequenceNode:
		c.out = append(c.out, '[')
		for _, item := range node.Content {
			if err := c.convert(item, depth+1); err != nil {
				return err
			}
			c.out = append(c.out, ',')
		}
		c.end(']')
		return nil
	case yaml.MappingNode:
		c.out = append(c.out, '{')
		err := c.members(node, make(map[string]bool), make(map[*yaml.Node]bool), depth)
		c.end('}')
		return err
	default:
		return c.scalar(node)
	}
}

func (c *converter) end(bracket byte) { c.out = append(bytes.TrimSuffix(c.out, []byte(",")), bracket) }

// members writes a mapping's own members, then those that "<<" merges in.
func (c *converter) members(node *yaml.Node, written map[string]bool, merged map[*yaml.Node]bool, depth int) error {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Kind != yaml.MappingNode {
		return Errorf(node.Line, `"<<" can only merge mappings`)
	}
	if merged[node] {
		return nil
	}
	merged[node] = true
	var merges []*yaml.Node
	own := make(map[string]bool)
	for pair := range slices.Chunk(node.Content, 2) {
		switch key, value := pair[0], pair[1]; {
		case key.Kind != yaml.ScalarNode:
			return Errorf(key.Line, `a key must be text; put quotes around one that starts with "?", "{" or "["`)
		case node.Style == yaml.FlowStyle && value.ShortTag() == "!!null" && value.Value == "":
			// YAML reads {a:1}, {a: 1,5} and [?x] so, and nobody means it.
			return Errorf(key.Line, `%q has no value; put a space after ":", and quotes around text that has "," or starts with "?"`, key.Value)
		case own[key.Value]:
			return Errorf(key.Line, "the key %q is there twice", key.Value)
		case key.ShortTag() == "!!merge" && value.Kind == yaml.SequenceNode:
			merges = append(merges, value.Content...)
		case key.ShortTag() == "!!merge":
			merges = append(merges, value)
		case !written[key.Value]:
			own[key.Value], written[key.Value] = true, true
			c.text(key.Value)
			c.out = append(c.out, ':')
			if err := c.convert(value, depth+1); err != nil {
				return err
			}
			c.out = append(c.out, ',')
		}
	}
	for _, merge := range merges {
		if err := c.members(merge, written, merged, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (c *converter) text(s string) {
	c.out, _ = jsontext.AppendQuote(c.out, s) // YAML is UTF-8
}

var (
	jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)
	// bare drops what YAML allows in a number and JSON does without.
	bare = strings.NewReplacer("_", "", "+", "")
	// YAML would read a serial number such as 0042 as octal.
	paddedNumber = regexp.MustCompile(`^[-+]?0[\d_]+$`)
)

func (c *converter) scalar(node *yaml.Node) error {
	switch tag := node.ShortTag(); {
	case tag == "!!null":
		c.out = append(c.out, "null"...)
	case tag == "!!bool":
		var b bool
		if node.Decode(&b) != nil {
			return Errorf(node.Line, "%q is neither true nor false", node.Value)
		}
		c.out = strconv.AppendBool(c.out, b)
	case !strings.HasPrefix(tag, "!!"):
		return Errorf(node.Line, `YAML takes %s for a tag; put quotes around text that starts with "!"`, tag)
	case tag != "!!int" && tag != "!!float" || paddedNumber.MatchString(node.Value):
		c.text(node.Value)
	case jsonNumber.MatchString(node.Value):
		c.out = append(c.out, node.Value...)
	case jsonNumber.MatchString(bare.Replace(node.Value)):
		c.out = append(c.out, bare.Replace(node.Value)...)
	case strings.HasPrefix(node.Value, "0x"): // as Zigbee addresses are written
		c.text(node.Value)
	default:
		var f float64
		if err := node.Decode(&f); err != nil || math.IsInf(f, 0) || math.IsNaN(f) {
			return Errorf(node.Line, "JSON has no number %s", node.Value)
		}
		c.out = strconv.AppendFloat(c.out, f, 'f', -1, 64)
	}
	return nil
}
