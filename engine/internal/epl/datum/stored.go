package datum

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// What this file makes is stored, so it must stay as it is.

// Key returns a short text that is the same for values that are Equal, and
// different for others.
func Key(values ...Datum) string {
	var buffer [64]byte
	key := buffer[:0]
	for _, d := range values {
		if d.kind.Numeric() && d.kind != Int {
			if d = d.As(Double); d.Float() == float64(d.Int()) {
				d = d.As(Int)
			}
		}
		if d.kind == String || d.kind == Layout {
			key = value.AppendString(key, d.text)
		} else {
			key = append(key, d.String()...)
		}
		key = append(key, ',')
	}
	if len(key) <= len(buffer) {
		return string(key)
	}
	sum := sha256.Sum256(key)
	return "#" + base64.RawURLEncoding.EncodeToString(sum[:18])
}

// maxRanked is how many bytes of a string decide its Rank.
const maxRanked = 128

// Rank returns a text that sorts as d does by Order, or the other way round.
// No rank starts with another, so they can be joined.
func Rank(d Datum, descending bool) string {
	rank := []byte{byte(d.kind)}
	if d.kind == String {
		// Map also mends broken UTF-8, as storing the string would.
		text := strings.Map(func(r rune) rune { return max(r, 1) }, d.text[:min(len(d.text), maxRanked+utf8.UTFMax)])
		rank = append(append(rank, text[:min(len(text), maxRanked)]...), 0)
	} else {
		if d.kind.Numeric() {
			rank[0] = byte(Double)
		}
		bits := math.Float64bits(d.Float())
		if bits ^= 1 << 63; math.Signbit(d.Float()) {
			bits ^= 1<<63 - 1
		}
		rank = binary.BigEndian.AppendUint64(rank, bits)
	}
	if descending {
		for i := range rank {
			rank[i] = ^rank[i]
		}
	}
	return hex.EncodeToString(rank)
}

// MarshalText writes a letter for the kind, and then the value.
func (d Datum) MarshalText() ([]byte, error) {
	switch d.kind {
	case Int:
		return strconv.AppendInt([]byte{'i'}, d.n, 10), nil
	case Float:
		return strconv.AppendFloat([]byte{'f'}, d.Float(), 'g', -1, 32), nil
	case Double, Period:
		return strconv.AppendFloat([]byte{'d'}, d.Float(), 'g', -1, 64), nil
	case String:
		return []byte("s" + d.text), nil
	case Time:
		_, offset := d.Time(nil).Zone()
		return fmt.Appendf(nil, "t%d %d", d.n, offset), nil
	case Layout:
		return []byte("l" + d.text), nil
	}
	return d.JSON().Append([]byte{'j'}), nil
}

// UnmarshalText is the inverse of MarshalText.
func (d *Datum) UnmarshalText(data []byte) error {
	if len(data) == 0 {
		return errors.New("a stored value is empty")
	}
	switch text := string(data[1:]); data[0] {
	case 'i':
		n, err := strconv.ParseInt(text, 10, 64)
		*d = OfInt(n)
		return err
	case 'f', 'd':
		f, err := strconv.ParseFloat(text, 64)
		if *d = OfDouble(f); data[0] == 'f' {
			*d = OfFloat(f)
		}
		return err
	case 's':
		*d = OfString(text)
		return nil
	case 't':
		var millis int64
		var offset int
		_, err := fmt.Sscan(text, &millis, &offset)
		*d = OfTime(time.UnixMilli(millis).In(time.FixedZone("", offset)))
		return err
	case 'l':
		*d = OfLayout(text)
		return nil
	case 'j':
		var v value.Value
		err := v.UnmarshalJSON(data[1:])
		*d = Of(v)
		return err
	}
	return fmt.Errorf("a stored value is of the unknown kind %q", data[0])
}
