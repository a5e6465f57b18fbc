package store

import "io"

// Watch adds a watcher for as long as the store is open.
func (s *Store) Watch(table string, w Watcher) error { return s.machine.watch(table, w) }

// Get returns this node's copy of a value, or nil.
func (s *Store) Get(key Key) ([]byte, error) { return s.folder.State.Get(key) }

// Scan visits in order the keys of one table and owner whose name starts with
// prefix.Name and, unless after is empty, sorts after it. It stops when visit
// returns false.
func (s *Store) Scan(prefix Key, after string, visit func(Key, []byte) bool) error {
	return s.folder.State.Scan(prefix, after, visit)
}

// ScanTable is Scan over all owners in the partitions from low up to high.
func (s *Store) ScanTable(table string, low, high int, visit func(Key, []byte) bool) error {
	return s.folder.State.ScanTable(table, low, high, visit)
}

// Backup writes this node's copy of the state, as it is at one moment.
func (s *Store) Backup(w io.Writer) error { return s.folder.State.Dump(w) }
