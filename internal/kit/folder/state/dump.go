package state

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/dgraph-io/badger/v4"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// A dump is the whole state at one index. It is the form of both snapshots and
// backups: a gzip stream, whose checksum guards it, of the magic, the format
// and the index, then of key, value and expiry for each key.
const dumpMagic = "troupe dump\n"

// Dump writes the state as it is at one moment, and checks all of it on the way.
func (s *State) Dump(w io.Writer) error {
	return s.view(func(txn *badger.Txn, now summary) error {
		return writeDump(w, now.applied, func(put putFunc) error { return eachChecked(txn, now, put) })
	})
}

// putFunc takes a key of the state, as it is in Badger, and its whole value. It may keep neither.
type putFunc func(key, value []byte, expires uint64) error

func writeDump(w io.Writer, index uint64, each func(putFunc) error) error {
	zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // fails only for an unknown level
	data := binary.AppendUvarint(append([]byte(dumpMagic), wireFormat), index)
	if _, err := zipped.Write(data); err != nil {
		return err
	}
	err := each(func(key, value []byte, expires uint64) error {
		data = binary.AppendUvarint(kv.AppendField(kv.AppendField(data[:0], key), value), expires)
		_, err := zipped.Write(data)
		return err
	})
	if err != nil {
		return err // without its trailer, what was written cannot pass for whole
	}
	return zipped.Close()
}

// CheckDump reads a dump through, and returns its index.
func CheckDump(r io.Reader) (uint64, error) {
	return readDump(r, func(_, _ []byte, _ uint64) error { return nil })
}

// readDump calls put for each key of a dump, and returns its index.
func readDump(r io.Reader, put putFunc) (index uint64, err error) {
	zipped, err := gzip.NewReader(r)
	if err != nil {
		return 0, errors.New("it is not a Troupe backup")
	}
	in := bufio.NewReader(zipped)
	header := make([]byte, len(dumpMagic)+1)
	if _, err := io.ReadFull(in, header); err != nil || string(header[:len(dumpMagic)]) != dumpMagic {
		return 0, errors.New("it is not a Troupe backup")
	}
	if version := header[len(dumpMagic)]; version != wireFormat {
		return 0, fmt.Errorf("it has format %d, and this version reads %d; use a newer troupe", version, wireFormat)
	}
	index, err = binary.ReadUvarint(in)
	for err == nil {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return index, nil
		}
		key, keyErr := readField(in)
		value, valueErr := readField(in)
		expires, expiresErr := binary.ReadUvarint(in)
		if err = cmp.Or(keyErr, valueErr, expiresErr); err == nil && (len(key) < 5 || key[0] != statePrefix) {
			err = kv.ErrGarbled
		}
		if err == nil {
			if err := put(key, value, expires); err != nil {
				return 0, err
			}
		}
	}
	return 0, fmt.Errorf("it is damaged or cut short: %w", err)
}

func readField(in *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil || size > MaxBatch {
		return nil, cmp.Or(err, kv.ErrGarbled)
	}
	field := make([]byte, size)
	_, err = io.ReadFull(in, field)
	return field, err
}

// Restore replaces the state with that of a dump. If it fails, the state is of no more use.
func (s *State) Restore(dump io.Reader) error {
	return s.refill(func(put putFunc) (uint64, error) { return readDump(dump, put) })
}

// refill replaces the state with what fill puts, each key once, and the index that it returns.
func (s *State) refill(fill func(putFunc) (uint64, error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expected = nil
	return s.fail(s.use(func() error {
		if err := s.writer.clear(); err != nil {
			return err
		}
		index, err := fill(func(key, value []byte, expires uint64) error {
			return s.writer.add(bytes.Clone(key), value, expires)
		})
		if err == nil {
			s.writer.summary.applied, s.writer.summary.begun = index, index
		}
		return err
	}))
}
