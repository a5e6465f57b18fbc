package smpp

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
)

// Draft is a message as its author gives it.
type Draft struct {
	From, To, Text string
	// CountryCode marks the numbers that start with it as international.
	CountryCode string
	// Reference is shared by the parts of a long text. If it is the same in each
	// attempt, a phone can tell a part that it already has.
	Reference byte
}

// Message is a Draft that is ready to be submitted.
type Message struct{ parts [][]byte }

// maxParts is what phones can be trusted to put together, and someone to pay for.
const maxParts = 16

// Encode returns the message, or why no centre would take it.
func (d Draft) Encode() (*Message, error) {
	head, err := appendAddress([]byte{0}, d.From, d.CountryCode) // after the default service type
	if err != nil {
		return nil, fmt.Errorf("the sender %w", err)
	}
	if head, err = appendAddress(head, d.To, d.CountryCode); err != nil {
		return nil, fmt.Errorf("the number %w", err)
	}
	c := codingOf(d.Text)
	texts := c.split(d.Text)
	if len(texts) > maxParts {
		return nil, fmt.Errorf("the text would take %d short messages, and may take %d", len(texts), maxParts)
	}
	m := new(Message)
	for i, text := range texts {
		var class byte
		if len(texts) > 1 {
			const hasHeader = 0x40
			class, text = hasHeader, append([]byte{5, 0, 3, d.Reference, byte(len(texts)), byte(i + 1)}, text...)
		}
		// The zeros leave protocol, priority, schedule, validity, receipt and
		// replacement to the centre, and choose none of its canned messages.
		m.parts = append(m.parts, slices.Concat(head, []byte{class, 0, 0, 0, 0, 0, 0, c.id, 0, byte(len(text))}, text))
	}
	return m, nil
}

var (
	digits       = regexp.MustCompile(`^\d{1,20}$`)
	alphanumeric = regexp.MustCompile(`^[ -~]{1,11}$`)
	punctuation  = strings.NewReplacer(" ", "", "-", "", ".", "")
)

// appendAddress writes an address with its type of number and numbering plan.
func appendAddress(body []byte, address, countryCode string) ([]byte, error) {
	const international, national, network, name, isdn = 1, 2, 3, 5, 1
	written := punctuation.Replace(address)
	number := strings.TrimPrefix(strings.TrimPrefix(written, "+"), "00")
	var kind, plan byte = national, isdn
	switch {
	case address == "":
		kind, plan = 0, 0
	case !digits.MatchString(number) && !alphanumeric.MatchString(address):
		return nil, fmt.Errorf("%.40q is neither a number nor a name of at most 11 ASCII characters", address)
	case !digits.MatchString(number):
		kind, plan, number = name, 0, address
	case len(number) <= 6:
		kind = network
	case number != written, countryCode != "" && strings.HasPrefix(number, countryCode), len(number) > 10 && number[0] != '0':
		kind = international
	}
	return appendString(append(body, kind, plan), number), nil
}

// coding is an alphabet, and how many of its bytes fit in a message: alone, and
// beside the header of a part.
type coding struct {
	id          byte
	alone, part int
	appendRune  func([]byte, rune) []byte
}

var (
	gsm  = coding{0, 160, 153, appendGSM}
	ucs2 = coding{8, 140, 134, appendUCS2}
)

func codingOf(text string) coding {
	if strings.ContainsFunc(text, func(r rune) bool { return appendGSM(nil, r) == nil }) {
		return ucs2
	}
	return gsm
}

// split cuts a text into parts, and never within a character.
func (c coding) split(text string) [][]byte {
	var whole []byte
	parts := make([][]byte, 1)
	for _, r := range text {
		character := c.appendRune(nil, r)
		if len(parts[len(parts)-1])+len(character) > c.part {
			parts = append(parts, nil)
		}
		whole, parts[len(parts)-1] = append(whole, character...), append(parts[len(parts)-1], character...)
	}
	if len(whole) <= c.alone {
		return [][]byte{whole}
	}
	return parts
}

const escape = 0x1B

// The default alphabet of GSM 03.38 in the order of its codes, and its extension.
var (
	gsmBasic = []rune("@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?" +
		"¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà")
	gsmExtended = map[rune]byte{'\f': 0x0A, '^': 0x14, '{': 0x28, '}': 0x29, '\\': 0x2F, '[': 0x3C, '~': 0x3D, ']': 0x3E, '|': 0x40, '€': 0x65}
)

// appendGSM writes a byte for each septet, and nothing for what the alphabet lacks.
func appendGSM(text []byte, r rune) []byte {
	if code := slices.Index(gsmBasic, r); code >= 0 && code != escape {
		return append(text, byte(code))
	}
	if code, ok := gsmExtended[r]; ok {
		return append(text, escape, code)
	}
	return text
}

func appendUCS2(text []byte, r rune) []byte {
	for _, unit := range utf16.AppendRune(nil, r) {
		text = binary.BigEndian.AppendUint16(text, unit)
	}
	return text
}
