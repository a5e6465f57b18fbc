package state

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Partitions is how many parts the keys fall into. It is part of the format.
const Partitions = 256

// PartitionOf returns the partition of an owner's keys.
func PartitionOf(owner string) int {
	return int(crc32.ChecksumIEEE([]byte(owner)) % Partitions)
}

// The first byte of a key in Badger says what it is.
const (
	statePrefix = 's' // then the partition in two bytes, table NUL owner NUL name
	piecePrefix = 'p' // then the key of a large value, and the number of a piece in two bytes
	localPrefix = 'm' // then a name: what this node alone knows
)

func pieceKey(key []byte, number int) []byte {
	return binary.BigEndian.AppendUint16(append(append(make([]byte, 0, len(key)+3), piecePrefix), key...), uint16(number))
}

func tablePrefix(partition int, table string) []byte {
	prefix := binary.BigEndian.AppendUint16(append(make([]byte, 0, 96), statePrefix), uint16(partition))
	return append(append(prefix, table...), 0)
}

func encodeKey(k kv.Key) []byte {
	return append(append(append(tablePrefix(PartitionOf(k.Owner), k.Table), k.Owner...), 0), k.Name...)
}

func parseKey(raw []byte) kv.Key {
	table, rest, _ := bytes.Cut(raw[3:], []byte{0})
	owner, name, _ := bytes.Cut(rest, []byte{0})
	return kv.Key{Table: string(table), Owner: string(owner), Name: string(name)}
}
