package memory

import (
	"maps"
	"slices"
	"strings"
)

// Space is the tables of one rule, for as long as its trigger stays the same.
type Space struct {
	Label

	memory *Memory
	number uint64
	tables map[string]*sorted // none is empty
	timers sorted
	size   Size
	err    error
}

// Label says whose a space is. It is kept in the space's first cell.
type Label struct {
	// Rule is the rule's id. It is empty once the space is being discarded.
	Rule string `json:"rule,omitzero"`
	// Version is that of the rule's trigger.
	Version string `json:"version,omitzero"`
	// Full says that the alarm for the bound on memory is raised.
	Full bool `json:"full,omitzero"`
}

const labelTable = ""

func (m *Memory) newSpace(number uint64) *Space {
	m.last = max(m.last, number)
	return &Space{memory: m, number: number, tables: make(map[string]*sorted)}
}

// Create makes an empty space for a rule that has none.
func (m *Memory) Create(label Label) *Space {
	s := m.newSpace(m.last + 1)
	s.SetLabel(label)
	return s
}

// SetLabel changes the label.
func (s *Space) SetLabel(label Label) { Open[Label](s, labelTable).Put("", label) }

func (s *Space) relabel() {
	if s.memory.byRule[s.Rule] == s {
		delete(s.memory.byRule, s.Rule)
	}
	if s.Label, _ = Open[Label](s, labelTable).Get(""); s.Rule != "" {
		s.memory.byRule[s.Rule] = s
	}
}

// maxSweep is how large a commit may grow by discarding.
const maxSweep = 512 << 10

// Discard takes the space from its rule at once, and removes its cells, or the
// first of many. What is left is due now, to be discarded in its turn.
func (s *Space) Discard(now int64) {
	for name, table := range s.tables {
		for name != labelTable && table.size > 0 {
			if s.memory.Unsaved() > maxSweep {
				Open[Label](s, labelTable).PutDue("", Label{}, now)
				return
			}
			s.memory.write(place{s, name, table.at(0).Key}, nil)
		}
	}
	Open[Label](s, labelTable).Delete("")
}

// Size returns what s holds.
func (s *Space) Size() Size { return s.size }

// Due returns the cell of s that is due first, or nil.
func (s *Space) Due() *Cell { return s.timers.at(0) }

// Tables returns the names of the tables that start with a prefix, in order.
func (s *Space) Tables(prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.tables)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
}

// Err returns and forgets the first failure to encode or decode a cell.
func (s *Space) Err() (err error) {
	err, s.err = s.err, nil
	return err
}

var noCells sorted

func (s *Space) table(name string) *sorted {
	if table := s.tables[name]; table != nil {
		return table
	}
	return &noCells
}
