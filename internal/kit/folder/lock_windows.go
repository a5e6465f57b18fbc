package folder

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

const lockIsAFile = true

// lockFolder opens a file that it shares with nobody. Badger's own lock is the same.
func lockFolder(dir string) (unlock func() error, err error) {
	path, err := windows.UTF16PtrFromString(filepath.Join(dir, "LOCK"))
	if err != nil {
		return nil, err
	}
	handle, err := windows.CreateFile(path, windows.GENERIC_WRITE, 0, nil, windows.OPEN_ALWAYS, windows.FILE_FLAG_DELETE_ON_CLOSE, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, errLocked
	} else if err != nil {
		return nil, &os.PathError{Op: "lock", Path: dir, Err: err}
	}
	return func() error { return windows.CloseHandle(handle) }, nil
}
