package calendar

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Layout is a compiled pattern of Java's SimpleDateFormat.
type Layout []field

// field is a letter that is repeated, or else literal text.
type field struct {
	letter byte
	count  int
	text   string
}

const letters = "yYMdDEuaHkKhmsSwzZX"

// ParseLayout compiles a pattern such as "yyyy-MM-dd'T'HH:mm".
func ParseLayout(pattern string) (l Layout, err error) {
	quoted := false
	for rest := pattern; rest != ""; {
		c, size := rest[0], 1
		switch {
		case strings.HasPrefix(rest, "''"):
			l, size = append(l, field{text: "'"}), 2
		case c == '\'':
			quoted = !quoted
		case quoted || c|0x20 < 'a' || c|0x20 > 'z':
			l = append(l, field{text: rest[:1]})
		case strings.IndexByte(letters, c) < 0:
			return nil, fmt.Errorf("the letter %c of the date format %q is not supported", c, pattern)
		default:
			size = len(rest) - len(strings.TrimLeft(rest, rest[:1]))
			l = append(l, field{letter: c, count: size})
		}
		rest = rest[size:]
	}
	if quoted {
		return nil, fmt.Errorf("a quote of the date format %q is never closed", pattern)
	}
	return l, nil
}

// worded returns Go's layout for a field that is no plain number.
func (f field) worded() string {
	switch {
	case f.letter == 'M' && f.count > 2:
		return []string{"Jan", "January"}[min(f.count-3, 1)]
	case f.letter == 'E':
		return []string{"Mon", "Monday"}[min(f.count/4, 1)]
	case f.letter == 'X':
		return []string{"Z07", "Z0700", "Z07:00"}[min(f.count-1, 2)]
	case (f.letter == 'y' || f.letter == 'Y') && f.count == 2:
		return "06"
	}
	return map[byte]string{'a': "PM", 'z': "MST", 'Z': "-0700"}[f.letter]
}

func (f field) number(t time.Time) int {
	year, week := t.ISOWeek()
	return map[byte]int{
		'y': t.Year(), 'Y': year, 'M': int(t.Month()), 'w': week, 'd': t.Day(), 'D': t.YearDay(), 'u': int(t.Weekday()+6)%7 + 1,
		'H': t.Hour(), 'k': (t.Hour()+23)%24 + 1, 'K': t.Hour() % 12, 'h': (t.Hour()+11)%12 + 1,
		'm': t.Minute(), 's': t.Second(), 'S': t.Nanosecond() / int(time.Millisecond),
	}[f.letter]
}

// Format writes a time.
func (l Layout) Format(t time.Time) string {
	var out []byte
	for _, f := range l {
		if f.letter == 0 {
			out = append(out, f.text...)
		} else if worded := f.worded(); worded != "" {
			out = t.AppendFormat(out, worded)
		} else {
			out = fmt.Appendf(out, "%0*d", f.count, f.number(t))
		}
	}
	return string(out)
}

var numbered = map[byte]string{'y': "2006", 'M': "1", 'd': "2", 'D': "002", 'H': "15", 'h': "3", 'm': "4", 's': "5"}

// Parse reads a time. One without an offset is in the zone.
func (l Layout) Parse(text string, zone *time.Location) (time.Time, error) {
	var layout strings.Builder
	for _, f := range l {
		switch short := numbered[f.letter]; {
		case f.letter == 0:
			layout.WriteString(f.text)
		case f.worded() != "":
			layout.WriteString(f.worded())
		case f.letter == 'S':
			layout.WriteString(strings.Repeat("0", f.count))
		case short == "":
			return time.Time{}, errors.New("a date cannot be read by the letter " + string(f.letter))
		case f.count > 1 && len(short) == 1:
			layout.WriteString("0" + short)
		default:
			layout.WriteString(short)
		}
	}
	return time.ParseInLocation(layout.String(), text, zone)
}
