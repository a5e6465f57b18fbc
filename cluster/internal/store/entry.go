package store

import (
	"encoding/binary"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// entry is one Raft command: the batches that a node commits together.
type entry struct {
	// A node numbers its entries, so that one sent twice is applied once.
	node     string
	sequence uint64
	// If not zero, the entry is void in any other Raft term.
	term    uint64
	batches [][]byte
}

func (e entry) encode() []byte {
	size := 64
	for _, ops := range e.batches {
		size += len(ops) + binary.MaxVarintLen32
	}
	data := kv.AppendField(append(make([]byte, 0, size), format), e.node)
	data = binary.AppendUvarint(binary.AppendUvarint(data, e.sequence), e.term)
	for _, ops := range e.batches {
		data = kv.AppendField(data, ops)
	}
	return data
}

func decodeEntry(data []byte) (entry, error) {
	r := kv.Reader{Data: data}
	if r.Number() != format {
		return entry{}, kv.ErrGarbled
	}
	e := entry{node: string(r.Field()), sequence: r.Number(), term: r.Number()}
	for len(r.Data) > 0 {
		e.batches = append(e.batches, r.Field())
	}
	return e, r.Err
}
