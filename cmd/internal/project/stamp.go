package project

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
)

// Stamp differs whenever a file has changed that the project is read from.
type Stamp [sha256.Size]byte

// StampOf looks at the sizes and times of a folder's documents, JavaScript and
// behaviours, and of the other scripts that last, which may be nil, has named.
// It leaves out what robots and logs may keep writing beside them.
func StampOf(dir string, last *Project) Stamp {
	l, sum := &loader{dir: dir, files: os.DirFS(dir)}, sha256.New()
	packaged := "" // the folder of the last behaviour, with a slash
	_ = fs.WalkDir(l.files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil: // Load reports it
		case l.skips(name, entry) && entry.IsDir():
			return fs.SkipDir
		case l.skips(name, entry):
		case entry.IsDir() && !within(packaged, name) && l.isPackage(name):
			packaged = name + "/"
		case entry.IsDir():
		case parserOf(name) != nil || strings.EqualFold(path.Ext(name), ".js") || within(packaged, name) || last != nil && last.scripts[name] != "":
			fmt.Fprintln(sum, name, l.version(name))
		}
		return nil
	})
	return Stamp(sum.Sum(nil))
}

func within(folder, name string) bool {
	return folder != "" && strings.HasPrefix(name, strings.TrimPrefix(folder, "./"))
}

// version is the same for as long as a file is not written to.
func (l *loader) version(name string) string {
	info, err := fs.Stat(l.files, name)
	if err != nil {
		return "missing"
	}
	return fmt.Sprint(info.Size(), info.ModTime().UnixNano(), info.Mode())
}

// readFile refuses a pipe, which would keep it waiting for good.
func (l *loader) readFile(name string) ([]byte, error) {
	if info, err := fs.Stat(l.files, name); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	data, err := fs.ReadFile(l.files, name)
	if l.sizes == nil {
		l.sizes = make(map[string]int)
	}
	l.sizes[l.shown(name)] = len(data)
	return data, err
}

// CheckSaved fails if a file has become empty since an earlier version. That is
// what a slow or a failed save leaves, and it must not remove what the file declared.
func (p *Project) CheckSaved(earlier *Project) error {
	var mistakes Mistakes
	for _, name := range slices.Sorted(maps.Keys(p.sizes)) {
		if p.sizes[name] == 0 && earlier.sizes[name] > 0 {
			mistakes.add(fmt.Errorf("%s has become empty, as if half saved; if that is meant, delete it or put a comment in it", name))
		}
	}
	return mistakes.orNil()
}
