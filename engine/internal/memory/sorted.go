package memory

import (
	"iter"
	"slices"
	"sort"
)

// sorted is a list of cells in an order that its caller supplies. It is cut into
// chunks, so that a change moves few pointers; at the ends, where windows
// change, it costs the same at any size.
type sorted struct {
	chunks [][]*Cell // none is empty
	size   int
}

const maxChunk = 256

// order compares a cell with the place that is looked for.
type order func(*Cell) int

// find returns the first place that is not before the one looked for.
func (s *sorted) find(to order) (chunk, i int, found bool) {
	if s.size == 0 {
		return 0, 0, false
	}
	if c := to(s.chunks[0][0]); c >= 0 {
		return 0, 0, c == 0
	}
	chunk = len(s.chunks) - 1
	last := s.chunks[chunk]
	if c := to(last[len(last)-1]); c < 0 {
		return chunk, len(last), false
	}
	chunk = sort.Search(chunk, func(i int) bool { return to(s.chunks[i][len(s.chunks[i])-1]) >= 0 })
	i, found = sort.Find(len(s.chunks[chunk]), func(i int) int { return -to(s.chunks[chunk][i]) })
	return chunk, i, found
}

func (s *sorted) get(to order) *Cell {
	if chunk, i, found := s.find(to); found {
		return s.chunks[chunk][i]
	}
	return nil
}

// set puts a cell in a place, or nil to empty it, and returns what was there.
func (s *sorted) set(to order, c *Cell) (old *Cell) {
	chunk, i, found := s.find(to)
	switch {
	case found && c != nil:
		old, s.chunks[chunk][i] = s.chunks[chunk][i], c
	case found:
		old = s.chunks[chunk][i]
		s.size--
		if s.chunks[chunk] = without(s.chunks[chunk], i); len(s.chunks[chunk]) == 0 {
			s.chunks = without(s.chunks, chunk)
		}
	case c != nil:
		if s.size++; s.size == 1 {
			s.chunks = [][]*Cell{nil}
		}
		cells := slices.Insert(s.chunks[chunk], i, c)
		if s.chunks[chunk] = cells; len(cells) > maxChunk {
			s.chunks = slices.Replace(s.chunks, chunk, chunk+1, slices.Clone(cells[:maxChunk/2]), slices.Clone(cells[maxChunk/2:]))
		}
	}
	return old
}

// without is slices.Delete that moves nothing to delete the first item.
func without[T any](items []T, i int) []T {
	if i > 0 {
		return slices.Delete(items, i, i+1)
	}
	clear(items[:1])
	return items[1:]
}

// at returns the cell with so many before it, or nil. It walks from the nearer end.
func (s *sorted) at(i int) *Cell {
	switch {
	case i < 0 || i >= s.size:
		return nil
	case i < s.size/2:
		chunk := 0
		for ; i >= len(s.chunks[chunk]); chunk++ {
			i -= len(s.chunks[chunk])
		}
		return s.chunks[chunk][i]
	}
	chunk := len(s.chunks)
	for i -= s.size; i < 0; i += len(s.chunks[chunk]) {
		chunk--
	}
	return s.chunks[chunk][i]
}

// from yields the cells from a place on. The list must not change meanwhile.
func (s *sorted) from(to order) iter.Seq[*Cell] {
	return func(yield func(*Cell) bool) {
		for chunk, i, _ := s.find(to); chunk < len(s.chunks); chunk, i = chunk+1, 0 {
			for _, c := range s.chunks[chunk][i:] {
				if !yield(c) {
					return
				}
			}
		}
	}
}
