package value

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// ErrTooDeep is wrapped by the error for JSON that nests past the limit.
var ErrTooDeep = errors.New("nested too deeply")

// Parse reads one JSON value that nests at most maxDepth deep. The result
// does not refer to data.
func Parse(data []byte, maxDepth int) (Value, error) {
	p, _ := parsers.Get().(*parser)
	defer p.release()
	p.source, p.maxDepth = string(data), maxDepth
	if v, ok := p.plain(); ok {
		return v, nil
	}
	return p.decode(data)
}

// decode reads any JSON. data is what p.source is a copy of.
func (p *parser) decode(data []byte) (Value, error) {
	p.input = *bytes.NewBuffer(data)
	p.decoder.Reset(&p.input, Lenient)

	v, err := p.value()
	if err == nil {
		if _, err = p.decoder.ReadToken(); errors.Is(err, io.EOF) {
			return v, nil
		}
		return Value{}, fmt.Errorf("malformed JSON: more text follows the value, near byte %d", p.decoder.InputOffset())
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return Value{}, fmt.Errorf("malformed JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
	}
	if errors.Is(err, io.EOF) {
		return Value{}, errors.New("malformed JSON: the text is empty")
	}
	return Value{}, err
}

// Lenient is how the engine reads and writes JSON. Devices do send repeated keys
// and broken UTF-8, and every common parser takes them.
var Lenient = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

var parsers = sync.Pool{New: func() any { return new(parser) }}

type parser struct {
	decoder  jsontext.Decoder
	input    bytes.Buffer
	source   string   // one copy of the input, which plain strings are cut from
	at       int      // how far plain has read it
	open     []Member // members of the containers being read, innermost last
	maxDepth int
}

func (p *parser) release() {
	clear(p.open)
	p.source, p.open = "", p.open[:0]
	parsers.Put(p)
}

func (p *parser) value() (Value, error) {
	switch kind := p.decoder.PeekKind(); kind {
	case '{':
		members, err := p.container('}')
		return Object(members...), err
	case '[':
		members, err := p.container(']')
		return Value{kind: KindArray, members: members}, err
	case '"':
		text, err := p.string()
		return String(text), err
	case '0':
		return p.number()
	case 'n':
		_, err := p.decoder.ReadValue()
		return Value{}, err
	default:
		_, err := p.decoder.ReadValue()
		return Bool(kind == 't'), err
	}
}

func (p *parser) container(end jsontext.Kind) ([]Member, error) {
	if _, err := p.decoder.ReadToken(); err != nil {
		return nil, err
	}
	if p.decoder.StackDepth() > p.maxDepth {
		return nil, fmt.Errorf("JSON is %w: more than %d levels at byte %d", ErrTooDeep, p.maxDepth, p.decoder.InputOffset())
	}
	start := len(p.open)
	for p.decoder.PeekKind() != end {
		var m Member
		var err error
		if end == '}' {
			if m.Key, err = p.string(); err != nil {
				return nil, err
			}
		}
		if m.Value, err = p.value(); err != nil {
			return nil, err
		}
		p.open = append(p.open, m)
	}
	_, err := p.decoder.ReadToken()
	return p.close(start), err
}

// literal returns the text of the next value.
func (p *parser) literal() (string, error) {
	raw, err := p.decoder.ReadValue()
	end := int(p.decoder.InputOffset())
	return p.source[end-len(raw) : end], err
}

func (p *parser) string() (string, error) {
	quoted, err := p.literal()
	if err != nil {
		return "", err
	}
	if text := quoted[1 : len(quoted)-1]; !strings.Contains(text, `\`) && utf8.ValidString(text) {
		return text, nil
	}
	// The only error left is broken UTF-8, which is replaced all the same.
	text, _ := jsontext.AppendUnquote(nil, quoted)
	return string(text), nil
}

func (p *parser) number() (Value, error) {
	literal, err := p.literal()
	if err != nil {
		return Value{}, err
	}
	f, err := strconv.ParseFloat(literal, 64)
	if math.Abs(f) > maxExact && !strings.ContainsAny(literal, ".eE") {
		return Value{kind: KindNumber, num: f, text: literal}, nil
	}
	if err != nil {
		return Value{}, fmt.Errorf("the number before byte %d is too large", p.decoder.InputOffset())
	}
	return Number(f), nil
}
