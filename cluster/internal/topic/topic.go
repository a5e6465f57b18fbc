// Package topic is MQTT's grammar of topics and filters, with an index of each.
package topic

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits of a topic or filter. The index recurses once for each level.
const (
	maxBytes  = 4096
	maxLevels = 128
)

func checkText(s string) error {
	switch {
	case s == "":
		return errors.New("is empty")
	case len(s) > maxBytes || strings.Count(s, "/") >= maxLevels:
		return fmt.Errorf("has more than %d bytes or %d levels", maxBytes, maxLevels)
	case !utf8.ValidString(s) || strings.ContainsRune(s, 0):
		return errors.New("is not UTF-8 text")
	case strings.ContainsFunc(s, unfit):
		return errors.New("holds a control character or a noncharacter")
	}
	return nil
}

// unfit is what MQTT lets a receiver close its connection on, as Mosquitto's
// clients do. Retained or queued, one such topic would lock them out.
func unfit(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
}

// Check says what is wrong with a topic.
func Check(topic string) error {
	if strings.ContainsAny(topic, "+#") {
		return errors.New("holds one of the wildcards + and #")
	}
	return checkText(topic)
}

// CheckFilter says what is wrong with a filter, which may be a shared one.
func CheckFilter(filter string) error {
	group, filter := Share(filter)
	if strings.HasPrefix(filter, sharePrefix) || strings.ContainsAny(group, "+#") {
		return errors.New("is not of the form $share/GROUP/FILTER")
	}
	for rest, more := filter, true; more; {
		var level string
		level, rest, more = strings.Cut(rest, "/")
		if strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || more) {
			return errors.New("has a wildcard that is not a whole level, or a # that is not the last")
		}
	}
	return checkText(filter)
}

const sharePrefix = "$share/"

// Share splits $share/GROUP/FILTER. Any other filter has no group.
func Share(filter string) (group, plain string) {
	if rest, ok := strings.CutPrefix(filter, sharePrefix); ok {
		if group, plain, ok = strings.Cut(rest, "/"); ok && group != "" {
			return group, plain
		}
	}
	return "", filter
}

// Covers reports whether filter matches a topic, or every topic that another
// filter matches.
func Covers(filter, other string) bool {
	if strings.HasPrefix(other, "$") && !strings.HasPrefix(filter, "$") {
		return false
	}
	for {
		want, filterRest, filterMore := strings.Cut(filter, "/")
		have, otherRest, otherMore := strings.Cut(other, "/")
		switch {
		case want == "#":
			return true
		case have == "#" || want != "+" && want != have:
			return false
		case !otherMore || !filterMore:
			return otherMore == filterMore || filterRest == "#"
		}
		filter, other = filterRest, otherRest
	}
}

// Overlap reports whether some topic matches both filters.
func Overlap(a, b string) bool {
	if strings.HasPrefix(a, "$") != strings.HasPrefix(b, "$") {
		return false
	}
	for {
		x, aRest, aMore := strings.Cut(a, "/")
		y, bRest, bMore := strings.Cut(b, "/")
		switch {
		case x == "#" || y == "#":
			return true
		case x != "+" && y != "+" && x != y:
			return false
		case !aMore || !bMore:
			return aMore == bMore || aRest == "#" || bRest == "#"
		}
		a, b = aRest, bRest
	}
}

// Prefix returns all of a filter that comes before its first wildcard.
func Prefix(filter string) string {
	if i := strings.IndexAny(filter, "+#"); i >= 0 {
		return filter[:i]
	}
	return filter
}
