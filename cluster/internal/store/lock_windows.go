package store

// badgerLocks is true on Windows, where a child never has a copy of Badger's lock.
const badgerLocks = true

func lockFolder(string) (unlock func() error, err error) { return func() error { return nil }, nil }
