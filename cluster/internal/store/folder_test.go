//go:build unix

package store

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// A child process has a copy of each of its parent's descriptors from its fork
// until its exec, and so shares the lock on the folder for that time.
func TestAFolderOpensAgainWhileAChildHasItsDescriptors(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		f, err := openFolder(dir, zap.NewNop())
		if err != nil {
			t.Fatal(err)
		}
		copyDescriptor(t, filepath.Join(dir, "db"))
		if err := f.close(); err != nil {
			t.Fatal(err)
		}
	}
}

// copyDescriptor does to this process's descriptor of a path what a fork does.
// The copy lasts until the test ends.
func copyDescriptor(t *testing.T, path string) {
	t.Helper()
	var wanted, open unix.Stat_t
	if err := unix.Stat(path, &wanted); err != nil {
		t.Fatal(err)
	}
	for fd := range 1 << 16 {
		if unix.Fstat(fd, &open) != nil || open.Dev != wanted.Dev || open.Ino != wanted.Ino {
			continue
		}
		copied, err := unix.Dup(fd)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = unix.Close(copied) })
		return
	}
	t.Fatalf("%s is not open", path)
}

// Earlier releases leave the locking to Badger.
func TestAFolderAndBadgersOwnLockExcludeEachOther(t *testing.T) {
	dir := t.TempDir()
	earlier := badgerOptions(filepath.Join(dir, "db"), zap.NewNop()).WithBypassLockGuard(false)
	refused := func(holder string) {
		t.Helper()
		if _, err := openFolder(dir, zap.NewNop()); err == nil || !strings.Contains(err.Error(), "is locked by another troupe") {
			t.Fatalf("while %s has the folder: %v", holder, err)
		}
	}
	f, err := openFolder(dir, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	refused("this release")
	if _, err := badger.Open(earlier); err == nil {
		t.Fatal("an earlier release has opened a folder that is in use")
	}
	if err := f.close(); err != nil {
		t.Fatal(err)
	}
	db, err := badger.Open(earlier)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	refused("an earlier release")
}
