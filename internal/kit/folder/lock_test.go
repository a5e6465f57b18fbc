//go:build unix

package folder

import (
	"os"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"
)

// A child process has a copy of each of its parent's descriptors from its fork
// until its exec, and so shares the lock on the folder for that time.
func TestAFolderOpensAgainWhileAChildHasItsDescriptors(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		f, err := Open(dir, Options{})
		if err != nil {
			t.Fatal(err)
		}
		copyDescriptor(t, dir)
		if err := f.Close(); err != nil {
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

func TestAFolderInUseIsLeftAlone(t *testing.T) {
	refused := func(dir, holder string) {
		t.Helper()
		_, openErr := Open(dir, Options{})
		_, checkErr := Check(dir)
		for _, err := range []error{openErr, checkErr} {
			if err == nil || !strings.Contains(err.Error(), "is locked by another troupe") {
				t.Errorf("while %s has the folder: %v", holder, err)
			}
		}
	}
	dir := t.TempDir()
	open(t, dir)
	refused(dir, "this release")

	// The releases that wrote format 1 leave the locking to Badger.
	dir = t.TempDir()
	check(t, os.WriteFile(labelPath(dir), []byte(`{"format":1,"id":"a","cluster":"a"}`), 0o600))
	db, err := badger.Open(badger.DefaultOptions(statePath(dir)).WithLogger(nil))
	check(t, err)
	defer db.Close()
	refused(dir, "an earlier release")
}
