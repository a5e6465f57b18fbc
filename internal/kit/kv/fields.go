package kv

import (
	"encoding/binary"
	"errors"
)

// ErrGarbled means that stored bytes cannot be read.
var ErrGarbled = errors.New("the data is damaged, or from a newer version")

// AppendField appends a field after its length.
func AppendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// Reader reads what AppendField and AppendUvarint wrote. After an error it has
// no more data.
type Reader struct {
	Data []byte
	Err  error
}

// Number reads what binary.AppendUvarint wrote.
func (r *Reader) Number() uint64 {
	n, size := binary.Uvarint(r.Data)
	if size <= 0 {
		r.Data, r.Err = nil, ErrGarbled
		return 0
	}
	r.Data = r.Data[size:]
	return n
}

// Field reads what AppendField wrote.
func (r *Reader) Field() []byte {
	size := r.Number()
	if size > uint64(len(r.Data)) {
		r.Data, r.Err = nil, ErrGarbled
		return nil
	}
	field := r.Data[:size:size]
	r.Data = r.Data[size:]
	return field
}
