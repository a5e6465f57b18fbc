package topic

import (
	"hash/maphash"
	"math"
	"strings"

	"github.com/tidwall/btree"
)

// Set finds the topics that a filter matches, which is the reverse of what a Tree does.
// The zero Set is empty. It is not safe for concurrent use.
//
// A tree of levels would have to try every branch at a +, even if a later level of the
// filter rules out nearly all. So each topic has a number, and is listed under each of
// its levels. A search takes the numbers that are in the lists of all the levels which the
// filter names, and its steps are bounded by the shortest of those lists.
type Set struct {
	members []member // by number; a free one has no topic
	free    []uint32
	byDepth []*group // by number of levels, less one
	swept   int      // the member that was last checked for expiry
}

type member struct {
	topic   string
	expires int64 // in UNIX seconds, or zero for never
}

func (m member) expired(now int64) bool { return m.expires != 0 && m.expires < now }

// group is the topics that have the same number of levels.
type group struct {
	whole  list
	levels []list
}

// list has a hash of a text in the upper half of each item, and the number of a topic in
// the lower. That takes no memory for the texts, and a search checks what it finds.
type list = btree.Set[uint64]

var seed = maphash.MakeSeed()

func hash(text string) uint64 { return maphash.String(seed, text) &^ math.MaxUint32 }

// term is the topics that have one hash in a list.
type term struct {
	in   *list
	hash uint64
}

// seek returns the lowest number of the term, from one on.
func (t term) seek(from uint32) (number uint32, ok bool) {
	t.in.Ascend(t.hash|uint64(from), func(item uint64) bool {
		number, ok = uint32(item), item&^math.MaxUint32 == t.hash
		return false
	})
	return number, ok
}

// Len returns the number of topics, with those that have expired and are not yet forgotten.
func (s *Set) Len() int { return len(s.members) - len(s.free) }

func (s *Set) numberOf(topic string) (number uint32, ok bool) {
	depth := strings.Count(topic, "/")
	if depth >= len(s.byDepth) {
		return 0, false
	}
	t := term{&s.byDepth[depth].whole, hash(topic)}
	for number, ok = t.seek(0); ok && s.members[number].topic != topic; {
		number, ok = t.seek(number + 1)
	}
	return number, ok
}

// each applies a change to all the lists that a member belongs in.
func (s *Set) each(number uint32, change func(*list, uint64)) {
	topic := s.members[number].topic
	depth := strings.Count(topic, "/")
	for len(s.byDepth) <= depth {
		s.byDepth = append(s.byDepth, &group{levels: make([]list, len(s.byDepth)+1)})
	}
	g, i := s.byDepth[depth], 0
	change(&g.whole, hash(topic)|uint64(number))
	for level := range strings.SplitSeq(topic, "/") {
		change(&g.levels[i], hash(level)|uint64(number))
		i++
	}
}

// Add adds a topic, or changes when it expires. The times are in UNIX seconds.
func (s *Set) Add(topic string, expires, now int64) {
	if number, ok := s.numberOf(topic); ok {
		s.members[number].expires = expires
		return
	}
	// Two are checked for each that is added, so the expired ones cannot pile up.
	for range min(2, len(s.members)) {
		if s.swept = (s.swept + 1) % len(s.members); s.members[s.swept].expired(now) {
			s.Remove(s.members[s.swept].topic)
		}
	}
	number := uint32(len(s.members))
	if last := len(s.free) - 1; last >= 0 {
		number, s.free = s.free[last], s.free[:last]
	} else {
		s.members = append(s.members, member{})
	}
	s.members[number] = member{topic, expires}
	s.each(number, (*list).Insert)
}

// Remove removes a topic, if the set has it.
func (s *Set) Remove(topic string) {
	if number, ok := s.numberOf(topic); ok {
		s.each(number, (*list).Delete)
		s.members[number], s.free = member{}, append(s.free, number)
	}
}

// DeleteFunc removes the topics for which gone returns true.
func (s *Set) DeleteFunc(gone func(topic string) bool) {
	for _, m := range s.members {
		if m.topic != "" && gone(m.topic) {
			s.Remove(m.topic)
		}
	}
}

// Search calls step for each step of a search, until that returns false. It is given a topic
// that the filter matches, or "" if the step has found none. The set may be changed during
// those calls: a topic that is in it throughout is still found, and once.
func (s *Set) Search(filter string, now int64, step func(topic string) bool) {
	levels := strings.Split(filter, "/")
	deepest := len(levels)
	if levels[len(levels)-1] == "#" {
		levels, deepest = levels[:len(levels)-1], maxLevels
	}
	check := func(number uint32, ok bool) bool {
		if m := s.members[number]; ok && !m.expired(now) && Covers(filter, m.topic) {
			return step(m.topic)
		}
		return step("")
	}
	for depth := max(len(levels), 1); depth <= min(deepest, len(s.byDepth)); depth++ {
		if !s.byDepth[depth-1].search(levels, check) {
			return
		}
	}
}

// search shows check each number that it tries, and whether that is in all lists. It
// reports whether check let it come to its end.
func (g *group) search(levels []string, check func(number uint32, ok bool) bool) bool {
	var terms []term
	for i, level := range levels {
		if level != "+" {
			terms = append(terms, term{&g.levels[i], hash(level)})
		}
	}
	if len(terms) == 0 {
		return g.all(check)
	}
	// Each term in turn raises the candidate to its own next number, until all agree.
	candidate, agreeing := uint32(0), 0
	for i := 0; ; i = (i + 1) % len(terms) {
		number, ok := terms[i].seek(candidate)
		if !ok {
			return true
		}
		if agreeing++; number > candidate {
			candidate, agreeing = number, 1
		}
		if !check(number, agreeing == len(terms)) {
			return false
		}
		if agreeing == len(terms) {
			candidate, agreeing = candidate+1, 0
		}
	}
}

func (g *group) all(check func(number uint32, ok bool) bool) bool {
	for from := uint64(0); ; from++ {
		found := false
		g.whole.Ascend(from, func(item uint64) bool {
			from, found = item, true
			return false
		})
		if !found || !check(uint32(from), true) {
			return !found
		}
	}
}
