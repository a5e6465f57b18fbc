package wal

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// A record is a header and a body. The header has three numbers of four bytes: the size
// of the body, a checksum of that size and of the record's place, and a checksum of the
// body. Because its place is in its checksum, a record is valid nowhere else.
const headerSize = 12

// beginsWrite is set in the size of the first record of each write. A write begins only
// when the one before it is on disk, so such a record vouches for all before it.
const beginsWrite = 1 << 31

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// kind is the first byte of a body. The numbers are part of the format.
type kind byte

const (
	kindStart kind = iota + 1 // begins a segment, and says where the one before it ends
	kindValue                 // sets a named value
	kindEntry                 // appends an entry
	kindDrop                  // removes the entries from an index on
)

// record is a body. Which fields it has depends on its kind.
type record struct {
	kind      kind
	number    uint64 // an offset for kindStart, and else an index
	term      uint64
	entryType raft.LogType
	name      string
	data      []byte
}

func entryRecord(e *raft.Log) record {
	return record{kind: kindEntry, number: e.Index, term: e.Term, entryType: e.Type, data: e.Data}
}

func (r record) entry() raft.Log {
	return raft.Log{Index: r.number, Term: r.term, Type: r.entryType, Data: r.data}
}

// place is where a record begins, or where the log ends.
type place struct {
	segment uint32
	offset  uint32
}

func (p place) plus(bytes int) place { return place{p.segment, p.offset + uint32(bytes)} }

func (p place) before(other place) bool {
	return p.segment < other.segment || p.segment == other.segment && p.offset < other.offset
}

func (p place) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, p.segment), p.offset)
}

func (p place) checksum(size uint32) uint32 {
	return crc32.Checksum(binary.BigEndian.AppendUint32(p.append(make([]byte, 0, 12)), size), castagnoli)
}

// appendRecord adds a record to a write that begins at a place.
func appendRecord(write []byte, begins place, r record) []byte {
	start := len(write)
	write = append(append(write, make([]byte, headerSize)...), byte(r.kind))
	write = binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(write, r.number), r.term), uint64(r.entryType))
	write = append(kv.AppendField(write, r.name), r.data...)
	header, body := write[start:], write[start+headerSize:]
	size := uint32(len(body))
	if start == 0 {
		size |= beginsWrite
	}
	binary.BigEndian.PutUint32(header, size)
	binary.BigEndian.PutUint32(header[4:], begins.plus(start).checksum(size))
	binary.BigEndian.PutUint32(header[8:], crc32.Checksum(body, castagnoli))
	return write
}

// readRecord decodes the record that data begins with. Its size is zero if there is no
// valid one. The record shares its data.
func readRecord(data []byte, at place) (r record, size int, firstOfWrite bool) {
	if len(data) < headerSize {
		return r, 0, false
	}
	field := binary.BigEndian.Uint32(data)
	length := int(field &^ beginsWrite)
	if length == 0 || length > len(data)-headerSize || binary.BigEndian.Uint32(data[4:]) != at.checksum(field) {
		return r, 0, false
	}
	body := data[headerSize : headerSize+length]
	if binary.BigEndian.Uint32(data[8:]) != crc32.Checksum(body, castagnoli) {
		return r, 0, false
	}
	in := kv.Reader{Data: body[1:]}
	r = record{kind: kind(body[0]), number: in.Number(), term: in.Number(), entryType: raft.LogType(in.Number()), name: string(in.Field())}
	if r.data = in.Data; in.Err != nil {
		return r, 0, false
	}
	return r, headerSize + length, field&beginsWrite != 0
}
