package store

import (
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Partitions is how many parts the keys fall into.
const Partitions = state.Partitions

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
func PartitionOf(owner string) int { return state.PartitionOf(owner) }
