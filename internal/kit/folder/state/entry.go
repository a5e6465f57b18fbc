package state

import (
	"encoding/binary"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// wireFormat is the version of what goes from one node to another: entries and dumps.
const wireFormat = 1

// The limits of a batch.
const (
	MaxBatch = 48 << 20
	MaxKey   = 60 << 10 // Badger takes 65,000 bytes, and an entry that it refuses stops every node
)

// Entry is one Raft command: the batches that a node commits together.
type Entry struct {
	// A node numbers its entries, so that one sent twice is applied once.
	Node     string
	Sequence uint64
	// If not zero, the entry is void in any other Raft term.
	Term    uint64
	Batches [][]byte
}

// Encode returns the entry as it is in the log.
func (e Entry) Encode() []byte {
	size := 64
	for _, ops := range e.Batches {
		size += len(ops) + binary.MaxVarintLen32
	}
	data := kv.AppendField(append(make([]byte, 0, size), wireFormat), e.Node)
	data = binary.AppendUvarint(binary.AppendUvarint(data, e.Sequence), e.Term)
	for _, ops := range e.Batches {
		data = kv.AppendField(data, ops)
	}
	return data
}

func decodeEntry(data []byte) (Entry, error) {
	r := kv.Reader{Data: data}
	if r.Number() != wireFormat {
		return Entry{}, kv.ErrGarbled
	}
	e := Entry{Node: string(r.Field()), Sequence: r.Number(), Term: r.Number()}
	for len(r.Data) > 0 {
		e.Batches = append(e.Batches, r.Field())
	}
	return e, r.Err
}

// Receipt is the outcome of an entry. The last of each node is in the state.
type Receipt struct {
	Sequence, Index uint64
	Refused         []byte // for each batch, 1 if an expectation failed
}

func receiptKey(node string) []byte { return encodeKey(kv.Key{Table: "receipt", Name: node}) }

func (r Receipt) encode() []byte {
	return append(binary.AppendUvarint(binary.AppendUvarint(nil, r.Sequence), r.Index), r.Refused...)
}

func decodeReceipt(data []byte) (Receipt, error) {
	if data == nil {
		return Receipt{}, nil
	}
	r := kv.Reader{Data: data}
	return Receipt{r.Number(), r.Number(), r.Data}, r.Err
}
