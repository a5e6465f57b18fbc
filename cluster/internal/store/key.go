package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Partitions is how many parts the keys fall into. It is part of the format.
const Partitions = 256

// The words that the store shares with the kit.
type (
	// Key names a value.
	Key = kv.Key
	// Batch is a set of writes that happen together or not at all.
	Batch = kv.Batch
	// Watcher follows a table.
	Watcher = kv.Watcher
	// Change is a write that a Watcher is told of.
	Change = kv.Change
)

// PartitionOf returns the partition of an owner's keys.
func PartitionOf(owner string) int {
	return int(crc32.ChecksumIEEE([]byte(owner)) % Partitions)
}

// One Badger holds the state and the Raft log, told apart by a first byte.
// Everything under statePrefix is replicated, and is what a snapshot holds.
const (
	statePrefix = 's' // then the partition in two bytes, table NUL owner NUL name
	logPrefix   = 'l' // then the index in eight bytes
	localPrefix = 'm' // then a name: what this node alone knows
)

var appliedKey = []byte{localPrefix, 'a'}

func tablePrefix(partition int, table string) []byte {
	prefix := binary.BigEndian.AppendUint16(append(make([]byte, 0, 96), statePrefix), uint16(partition))
	return append(append(prefix, table...), 0)
}

func encodeKey(k Key) []byte {
	return append(append(append(tablePrefix(PartitionOf(k.Owner), k.Table), k.Owner...), 0), k.Name...)
}

func parseKey(raw []byte) Key {
	table, rest, _ := bytes.Cut(raw[3:], []byte{0})
	owner, name, _ := bytes.Cut(rest, []byte{0})
	return Key{Table: string(table), Owner: string(owner), Name: string(name)}
}
