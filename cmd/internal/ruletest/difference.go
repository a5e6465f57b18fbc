package ruletest

import (
	"fmt"
	"slices"
)

// line is one of a difference. It lacks got if nothing was as wanted, and want
// if something was not expected.
type line struct {
	want *Wanted
	got  *happening
}

func (l line) agrees() bool { return l.want != nil && l.got != nil }

// difference returns nil if there is none.
func difference(wanted []Wanted, got []happening) (lines []line) {
	// ahead bounds the search for where the two meet again, and so the cost.
	const ahead = 16
	fits := func(i, j int) bool { return i < len(wanted) && j < len(got) && wanted[i].mismatch(got[j]) == "" }
	meeting := func(i, j int) (skipWanted, skipGot int) {
		for distance := range ahead {
			for skip := range distance + 1 {
				if fits(i+skip, j+distance-skip) {
					return skip, distance - skip
				}
			}
		}
		return min(ahead, len(wanted)-i), min(ahead, len(got)-j)
	}
	for i, j := 0, 0; i < len(wanted) || j < len(got); {
		skipWanted, skipGot := meeting(i, j)
		if skipWanted+skipGot == 0 {
			lines, i, j = append(lines, line{&wanted[i], &got[j]}), i+1, j+1
		}
		for k := range max(skipWanted, skipGot) {
			if k < skipWanted {
				lines, i = append(lines, line{want: &wanted[i]}), i+1
			}
			if k < skipGot {
				lines, j = append(lines, line{got: &got[j]}), j+1
			}
		}
	}
	if !slices.ContainsFunc(lines, func(l line) bool { return !l.agrees() }) {
		return nil
	}
	return lines
}

const mostShown = 20

// show begins just before the first line that differs, and counts repeats.
func show(section Section, lines []line) (shown []string) {
	const context = 2
	if skipped := slices.IndexFunc(lines, func(l line) bool { return !l.agrees() }) - context; skipped > 1 {
		shown, lines = append(shown, fmt.Sprintf("  ... %d as expected", skipped)), lines[skipped:]
	}
	for i := 0; i < len(lines); {
		if len(shown) >= mostShown {
			return append(shown, fmt.Sprintf("  ... and %d more", len(lines)-i))
		}
		l, text, run := lines[i], lines[i].show(section), 1
		for i+run < len(lines) && lines[i+run].show(section) == text {
			run++
		}
		if run > 1 {
			text += fmt.Sprintf(" (%d times)", run)
		}
		shown = append(shown, text)
		if l.want == nil && i > 0 && lines[i-1].got == nil && (section == Actions || section == Calls) && lines[i-1].want.Kind == l.got.kind {
			if why := lines[i-1].want.mismatch(*l.got); why != "" {
				shown = append(shown, "    "+why)
			}
		}
		i += run
	}
	return shown
}

func (l line) show(section Section) string {
	switch {
	case l.got == nil:
		return "- " + l.want.show(section)
	case l.want == nil:
		return "+ " + l.got.String()
	default:
		return "  " + l.got.String()
	}
}
