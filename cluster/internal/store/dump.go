package store

import (
	"bufio"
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

func (m *machine) dump(w io.Writer) error {
	zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // fails only for an unknown level
	err := m.view(func(txn *badger.Txn) error {
		index, err := appliedIn(txn)
		if err != nil {
			return err
		}
		record := binary.AppendUvarint(append([]byte(dumpMagic), format), index)
		if _, err := zipped.Write(record); err != nil {
			return err
		}
		return each(txn, []byte{statePrefix}, nil, func(item *badger.Item) error {
			return item.Value(func(value []byte) error {
				record = binary.AppendUvarint(kv.AppendField(kv.AppendField(record[:0], item.Key()), value), item.ExpiresAt())
				_, err := zipped.Write(record)
				return err
			})
		})
	})
	if err != nil {
		return err // without its trailer, what was written cannot pass for whole
	}
	return zipped.Close()
}

// readDump calls put for each key of a dump, and returns its index.
func readDump(r io.Reader, put func(key, value []byte, expires uint64) error) (index uint64, err error) {
	zipped, err := gzip.NewReader(r)
	if err != nil {
		return 0, errors.New("it is not a Troupe backup")
	}
	in := bufio.NewReader(zipped)
	header := make([]byte, len(dumpMagic)+1)
	if _, err := io.ReadFull(in, header); err != nil || string(header[:len(dumpMagic)]) != dumpMagic {
		return 0, errors.New("it is not a Troupe backup")
	}
	if version := header[len(dumpMagic)]; version != format {
		return 0, fmt.Errorf("it has format %d, and this version reads %d; use a newer troupe", version, format)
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
	if err != nil || size > maxBatch {
		return nil, cmp.Or(err, kv.ErrGarbled)
	}
	field := make([]byte, size)
	_, err = io.ReadFull(in, field)
	return field, err
}

// Restore implements raft.FSM. The applied index is removed first and written
// last, so a restore that is cut short is begun again at the next start.
func (m *machine) Restore(r io.ReadCloser) error {
	m.applying.Lock()
	defer m.applying.Unlock()
	m.expected = nil
	index, err := m.replaceState(r)
	if err != nil {
		return err
	}
	// The roster is watched last, so a partition that it opens finds every table current.
	for _, table := range m.watched {
		for _, w := range m.watchers[table] {
			if w.Reset != nil {
				w.Reset()
			}
			err = errors.Join(err, m.replay(table, w))
		}
	}
	m.advance(index)
	return err
}

func (m *machine) replaceState(r io.Reader) (index uint64, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.save()
	w := newWriter(m.db)
	if err = w.delete(appliedKey); err == nil {
		err = m.db.View(func(txn *badger.Txn) error {
			return each(txn, []byte{statePrefix}, nil, func(item *badger.Item) error { return w.delete(item.KeyCopy(nil)) })
		})
	}
	if err == nil {
		index, err = readDump(r, w.set)
	}
	if err == nil {
		err = w.set(appliedKey, binary.AppendUvarint(nil, index), 0)
	}
	return index, w.finish(err)
}
