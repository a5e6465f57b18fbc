package project

import (
	"slices"
	"strings"
)

// inOrder returns some things with each after those that it names. find returns
// nil for a name that is not the project's, and cycle is the format of an error.
func inOrder[T any](all []*T, find func(string) *T, needs func(*T) (name string, first names), cycle string) (sorted []*T, _ error) {
	done := make(map[*T]bool)
	var visit func(*T, []string) error
	visit = func(thing *T, path []string) error {
		if thing == nil || done[thing] {
			return nil
		}
		name, first := needs(thing)
		if i := slices.Index(path, name); i >= 0 {
			return first.at.errorf(cycle, strings.Join(append(path[i:], name), " -> "))
		}
		for _, other := range first.list {
			if err := visit(find(other), append(path, name)); err != nil {
				return err
			}
		}
		done[thing], sorted = true, append(sorted, thing)
		return nil
	}
	for _, thing := range all {
		if err := visit(thing, nil); err != nil {
			return nil, err
		}
	}
	return sorted, nil
}
