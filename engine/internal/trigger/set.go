package trigger

import (
	"iter"
	"slices"
	"strings"
)

// set is ids in order. It is a B-tree of two levels, which for the millions
// that fit in memory is as quick as a deeper one, and costs little more than
// the string headers.
type set struct {
	blocks [][]string // none is empty
	size   int
}

const maxBlock = 512

// find returns where an id is, or where it would go. There is a block.
func (s *set) find(id string) (block, at int, found bool) {
	block, _ = slices.BinarySearchFunc(s.blocks[:len(s.blocks)-1], id, func(b []string, id string) int {
		return strings.Compare(b[len(b)-1], id)
	})
	at, found = slices.BinarySearch(s.blocks[block], id)
	return block, at, found
}

func (s *set) has(id string) (found bool) {
	if s.size > 0 {
		_, _, found = s.find(id)
	}
	return found
}

func (s *set) add(id string) {
	if s.size == 0 {
		s.blocks, s.size = [][]string{{id}}, 1
		return
	}
	i, at, found := s.find(id)
	if found {
		return
	}
	s.size++
	if s.blocks[i] = slices.Insert(s.blocks[i], at, id); len(s.blocks[i]) == maxBlock {
		full := s.blocks[i]
		s.blocks = slices.Replace(s.blocks, i, i+1, slices.Clone(full[:maxBlock/2]), slices.Clone(full[maxBlock/2:]))
	}
}

func (s *set) remove(id string) {
	if s.size == 0 {
		return
	}
	i, at, found := s.find(id)
	if !found {
		return
	}
	s.size--
	if s.blocks[i] = slices.Delete(s.blocks[i], at, at+1); len(s.blocks[i]) == 0 {
		s.blocks = slices.Delete(s.blocks, i, i+1)
	}
}

// after yields the ids that sort after one. s must not change meanwhile.
func (s *set) after(id string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if s.size == 0 {
			return
		}
		i, at, found := s.find(id)
		if found {
			at++
		}
		for _, block := range s.blocks[i:] {
			for _, id := range block[at:] {
				if !yield(id) {
					return
				}
			}
			at = 0
		}
	}
}
