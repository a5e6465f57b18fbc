package document

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the known name that another is most likely a slip for, or "".
func Nearest(name string, known []string) (nearest string) {
	const longest = 256
	if len(name) > longest {
		return ""
	}
	written := fold(name)
	least := 2 + min(len(written)/4, 2) // one more than is forgiven
	for _, candidate := range known {
		meant := fold(candidate)
		distance := levenshtein.ComputeDistance(written, meant)
		if distance > 2 && min(len(written), len(meant)) > 2 && (strings.HasPrefix(written, meant) || strings.HasPrefix(meant, written)) {
			distance = 2
		}
		if distance < min(least, len(written), len(meant)) {
			nearest, least = candidate, distance
		}
	}
	return nearest
}

var separators = strings.NewReplacer("_", "", "-", "")

func fold(name string) string { return separators.Replace(strings.ToLower(name)) }

// Suggestion returns Nearest as the end of an error, or "".
func Suggestion(name string, known []string) string {
	if nearest := Nearest(name, known); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}

// Choices is Suggestion, but lists the known names if none is near.
func Choices(name, intro string, known []string) string {
	if suggestion := Suggestion(name, known); suggestion != "" {
		return suggestion
	}
	return "; " + intro + " " + strings.Join(known, ", ")
}
