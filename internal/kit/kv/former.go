package kv

import "bytes"

// These are functions and not methods because Change is public, as cluster.Change.

// formerBytes is how much of a replaced value a Change keeps. All of it would have the
// clearing of a queue hold that queue in memory.
const formerBytes = 32

// Replacing returns c with what a watcher that asked for Sizes learns of the value before.
func Replacing(c Change, old []byte) Change {
	c.Was, c.former = len(old), bytes.Clone(old[:min(len(old), formerBytes)])
	return c
}

// Former returns the first 32 bytes of the value that a change replaced or deleted, if
// the watcher asked for Sizes.
func Former(c Change) []byte { return c.former }
