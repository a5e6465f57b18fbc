package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// Partitions is how many parts the keys fall into. It is part of the format.
const Partitions = 256

// Key names a value. All keys with one Owner are in one partition, whatever
// their Table. Table and Owner must not hold a NUL.
type Key struct{ Table, Owner, Name string }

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

func (k Key) bytes() []byte {
	return append(append(append(tablePrefix(PartitionOf(k.Owner), k.Table), k.Owner...), 0), k.Name...)
}

func parseKey(raw []byte) Key {
	table, rest, _ := bytes.Cut(raw[3:], []byte{0})
	owner, name, _ := bytes.Cut(rest, []byte{0})
	return Key{string(table), string(owner), string(name)}
}
