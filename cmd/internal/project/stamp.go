package project

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path"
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
		extension := strings.ToLower(path.Ext(name))
		switch {
		case err != nil: // Load reports it
		case l.skips(name, entry) && entry.IsDir():
			return fs.SkipDir
		case l.skips(name, entry):
		case entry.IsDir() && !within(packaged, name) && l.manifestIn(name) != "":
			packaged = name + "/"
		case entry.IsDir():
		case parsers[extension] != nil || extension == ".js" || within(packaged, name) || last != nil && last.scripts[name] != "":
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
