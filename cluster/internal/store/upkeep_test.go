package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

func folderSize(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, file fs.DirEntry, err error) error {
		if err == nil {
			if info, err := file.Info(); err == nil { // or it has just been deleted
				total += info.Size()
			}
		}
		return nil
	})
	return total
}

func TestWhatIsOverwrittenDoesNotPileUp(t *testing.T) {
	for name, size := range map[string]int{"large values": 4 << 20, "values that never fill Badger's memory": 60 << 10} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			s, _ := open(t, dir)
			const written, kept = 300 << 20, 200 << 20
			value := make([]byte, size)
			for range written / (4 << 20) {
				write(t, s, func(b *Batch) {
					for range 4 << 20 / size {
						b.Put(key("k"), value)
					}
				})
			}
			for deadline := time.Now().Add(30 * time.Second); folderSize(dir) > kept; time.Sleep(50 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatalf("the folder has %d bytes", folderSize(dir))
				}
			}
		})
	}
}

func TestDamageToARunningStoreEndsIt(t *testing.T) {
	flip := func(path string) error {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = file.WriteAt([]byte("damage"), 20)
		return errors.Join(err, file.Close())
	}
	empty := func(path string) error { return os.Truncate(path, 0) }
	for name, test := range map[string]struct {
		files string
		harm  func(path string) error
	}{
		"a table changes":     {"db/*.sst", flip},
		"a table is emptied":  {"db/*.sst", empty},
		"a table is removed":  {"db/*.sst", os.Remove},
		"the list is removed": {"db/MANIFEST", os.Remove},
		"the log changes":     {"raft/*.log", flip},
		"the log is emptied":  {"raft/*.log", empty},
		"the log is removed":  {"raft/*.log", os.Remove},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			s, _ := open(t, dir)
			write(t, s, func(b *Batch) { b.Put(key("a"), []byte("a")) })
			check(t, s.folder.State.Flush())
			paths, _ := filepath.Glob(filepath.Join(dir, test.files))
			check(t, test.harm(paths[0]))
			select {
			case err := <-s.Failed():
				if !strings.Contains(err.Error(), paths[0]) {
					t.Errorf("the store failed with: %v", err)
				}
			case <-time.After(30 * time.Second):
				t.Fatal("the store goes on")
			}
			_, err := s.Get(key("a"))
			if _, damaged := errors.AsType[*kv.Damage](err); !damaged {
				t.Errorf("a read gave %v", err)
			}
			if err := s.Write(t.Context(), batch(func(b *Batch) { b.Put(key("b"), []byte("b")) })); !errors.Is(err, ErrClosed) {
				t.Errorf("a write gave %v", err)
			}
		})
	}
}
