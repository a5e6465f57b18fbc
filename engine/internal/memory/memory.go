// Package memory holds what the stream rules of one location remember: windows,
// half-matched patterns and timers.
//
// All of it is cells: small immutable records in sorted tables, each with an
// optional time at which it is due. Rules keep nothing else between events. A
// cell is also the unit of storage and of undoing, so a location that is
// restored from its cells is the one that wrote them, and an event writes only
// the few that it touched. Typed structures with a snapshot beside them would
// save decoding, but each would need its own undoing and its own proof of that.
package memory

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Cell is one record.
type Cell struct {
	Space      *Space
	Table, Key string
	Due        int64 // UNIX milliseconds; zero for never

	data   []byte // JSON
	commit uint64 // the number of the one that it is part of; zero if it was restored
}

// cellOverhead is about what a cell takes beside its key and data.
const cellOverhead = 160

func (c *Cell) bytes() int { return cellOverhead + len(c.Table) + len(c.Key) + len(c.data) }

func (c *Cell) same(other *Cell) bool {
	return c == other || c != nil && other != nil && c.Due == other.Due && bytes.Equal(c.data, other.data)
}

func byKey(key string) order { return func(c *Cell) int { return strings.Compare(c.Key, key) } }

func byDue(to *Cell) order {
	return func(c *Cell) int {
		if c.Due != to.Due {
			return cmp.Compare(c.Due, to.Due)
		}
		return cmp.Or(cmp.Compare(c.Space.number, to.Space.number), strings.Compare(c.Table, to.Table), strings.Compare(c.Key, to.Key))
	}
}

// Size is what a space or a whole memory holds.
type Size struct{ Cells, Bytes int }

// Memory is the spaces of one location. The zero Memory is empty and ready to
// use, by one goroutine at a time.
type Memory struct {
	spaces  map[uint64]*Space // those with a cell
	byRule  map[string]*Space
	last    uint64 // the highest number of a space
	timers  sorted
	size    Size
	journal []change
	commits uint64
}

// place is where a cell is, or was.
type place struct {
	space      *Space
	table, key string
}

type change struct {
	place
	old     *Cell
	unsaved int // with this change
}

// Size returns what m holds.
func (m *Memory) Size() Size { return m.size }

// Due returns the cell that is due first, or nil.
func (m *Memory) Due() *Cell { return m.timers.at(0) }

// Of returns a rule's space, or nil.
func (m *Memory) Of(rule string) *Space { return m.byRule[rule] }

// Spaces returns those that belong to a rule, in order of its id.
func (m *Memory) Spaces() []*Space {
	return slices.SortedFunc(maps.Values(m.byRule), func(a, b *Space) int { return strings.Compare(a.Rule, b.Rule) })
}

// Unsaved returns about how many bytes the next commit will take to store.
func (m *Memory) Unsaved() int {
	if len(m.journal) == 0 {
		return 0
	}
	return m.journal[len(m.journal)-1].unsaved
}

// keyOverhead allows for what a store puts before a key, such as the location's name.
const keyOverhead = 64

// write changes a cell in a way that can be undone.
func (m *Memory) write(p place, c *Cell) {
	old, unsaved := m.set(p, c), m.Unsaved()
	if old.same(c) {
		return
	}
	if old != nil && old.commit > m.commits {
		unsaved -= len(old.data)
	} else {
		unsaved += keyOverhead + len(p.table) + len(p.key)
	}
	if c != nil {
		c.commit, unsaved = m.commits+1, unsaved+len(c.data)
	}
	m.journal = append(m.journal, change{p, old, unsaved})
}

// set is the one way in which a cell changes, and keeps all that follows from cells.
func (m *Memory) set(p place, c *Cell) (old *Cell) {
	s := p.space
	table := s.tables[p.table]
	if table == nil {
		table = new(sorted)
		s.tables[p.table] = table
	}
	if old = table.set(byKey(p.key), c); table.size == 0 {
		delete(s.tables, p.table)
	}
	m.count(old, -1)
	m.count(c, 1)
	if m.spaces == nil {
		m.spaces, m.byRule = make(map[uint64]*Space), make(map[string]*Space)
	}
	if s.size.Cells == 0 {
		delete(m.spaces, s.number)
	} else if old == nil && s.size.Cells == 1 {
		m.spaces[s.number] = s
	}
	if p.table == labelTable {
		s.relabel()
	}
	return old
}

// count adds a cell to the sizes and the timers, or with the sign -1 takes it out.
func (m *Memory) count(c *Cell, sign int) {
	if c == nil {
		return
	}
	for _, size := range [...]*Size{&m.size, &c.Space.size} {
		size.Cells += sign
		size.Bytes += sign * c.bytes()
	}
	if c.Due == 0 {
		return
	}
	for _, timers := range [...]*sorted{&m.timers, &c.Space.timers} {
		if sign > 0 {
			timers.set(byDue(c), c)
		} else {
			timers.set(byDue(c), nil)
		}
	}
}

// Mark returns a point to which Undo can go back.
func (m *Memory) Mark() int { return len(m.journal) }

// Undo takes back the changes since a mark.
func (m *Memory) Undo(mark int) {
	for _, c := range slices.Backward(m.journal[mark:]) {
		m.set(c.place, c.old)
	}
	m.journal = m.journal[:mark]
}

// Commit keeps the changes, and yields the key and the record of each cell that
// they left different; nil for one that is gone. A key is the number of the
// space, the table and the cell's key, with a NUL between them. A record is
// when the cell is due, a blank, and JSON.
func (m *Memory) Commit() iter.Seq2[string, []byte] {
	journal := m.journal
	m.journal, m.commits = nil, m.commits+1
	return func(yield func(string, []byte) bool) {
		seen := make(map[place]bool, len(journal))
		for _, change := range journal {
			c := change.space.table(change.table).get(byKey(change.key))
			first := !seen[change.place]
			if seen[change.place] = true; !first || c.same(change.old) {
				continue
			}
			var record []byte
			if c != nil {
				record = append(append(strconv.AppendInt(make([]byte, 0, len(c.data)+16), c.Due, 10), ' '), c.data...)
			}
			if !yield(strconv.FormatUint(change.space.number, 10)+"\x00"+change.table+"\x00"+change.key, record) {
				return
			}
		}
	}
}

// Restore applies what Commit once yielded.
func (m *Memory) Restore(key string, record []byte) error {
	parts := strings.SplitN(key, "\x00", 3)
	number, err := strconv.ParseUint(parts[0], 10, 64)
	if err != nil || len(parts) < 3 {
		return fmt.Errorf("%q is no key of a cell", key)
	}
	p := place{m.spaces[number], parts[1], parts[2]}
	if p.space == nil {
		p.space = m.newSpace(number)
	}
	var c *Cell
	if record != nil {
		due, data, _ := bytes.Cut(record, []byte(" "))
		c = &Cell{Space: p.space, Table: p.table, Key: p.key, data: bytes.Clone(data)}
		if c.Due, err = strconv.ParseInt(string(due), 10, 64); err != nil {
			return fmt.Errorf("the cell %q has no time: %w", key, err)
		}
	}
	m.set(p, c)
	return p.space.Err()
}
