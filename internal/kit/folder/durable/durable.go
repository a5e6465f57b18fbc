// Package durable changes files so that a crash leaves the old or the new, and the
// new once a call has returned.
package durable

import (
	"errors"
	"io"
	"os"
	"path/filepath"
)

// DraftSuffix ends the name of a file that a crash may leave unfinished.
const DraftSuffix = ".new"

// WriteFile makes or replaces a file.
func WriteFile(path string, data []byte) error {
	return Write(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Write makes or replaces a file with what fill writes.
func Write(path string, fill func(io.Writer) error) error {
	draft, err := os.OpenFile(path+DraftSuffix, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return Rename(draft.Name(), path)
}

// Rename moves a file whose contents are synced, or a folder of such files.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	SyncFolder(filepath.Dir(to))
	return nil
}

// Remove deletes a file.
func Remove(path string) error {
	if err := os.Remove(path); err != nil {
		return err
	}
	SyncFolder(filepath.Dir(path))
	return nil
}

// SyncFolder makes the names in a folder last, on the systems that can.
func SyncFolder(path string) {
	if dir, err := os.Open(path); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
}
