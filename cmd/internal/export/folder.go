package export

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// folder writes through an os.Root, under names of its own making. Only its owner
// can read the files, since rules and configs may hold passwords.
type folder struct {
	root    *os.Root
	created bool
	claimed map[string]bool
}

func openFolder(dir string) (*folder, error) {
	entries, err := os.ReadDir(dir)
	f := &folder{created: errors.Is(err, fs.ErrNotExist), claimed: make(map[string]bool)}
	if f.created {
		err = os.MkdirAll(dir, 0o700)
	}
	if i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), ".") }); i >= 0 {
		err = fmt.Errorf("%s holds %s already; export into a new or empty folder", dir, entries[i].Name())
	}
	if err == nil {
		f.root, err = os.OpenRoot(dir)
	}
	return f, err
}

// close leaves things as they were, unless what was written is to be kept.
func (f *folder) close(keep bool) {
	if !keep {
		for name := range f.claimed {
			_ = f.root.RemoveAll(path.Dir(name)) // the error that led here matters more
		}
	}
	if f.root.Close(); !keep && f.created {
		_ = os.Remove(f.root.Name())
	}
}

var (
	unsafeRun = regexp.MustCompile(`[^\pL\pN_]+`)
	// reserved are Windows' devices, and names that mean something in a project.
	reserved = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com\d|lpt\d|behaviour|manifest|node_modules|venv)(\.|$)`)
	fileName = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]*$`)
)

// plainName reports whether a name from the cluster will do for a file as it is.
func plainName(name string) bool {
	const longest = 60 // as a count in fileName, it would cost every process 2 MB
	return utf8.RuneCountInString(name) <= longest && fileName.MatchString(name) && !reserved.MatchString(name)
}

// claim returns a path in a subfolder for a name from the cluster. It differs
// from all others even where case does not count.
func (f *folder) claim(sub, name string) string {
	const longest = 48
	letters := []rune(unsafeRun.ReplaceAllString(strings.ToLower(name), "-"))
	stem := cmp.Or(strings.Trim(string(letters[:min(len(letters), longest)]), "-"), "unnamed")
	for n, base := 2, stem; ; n++ {
		if claim := path.Join(sub, base); plainName(base) && !f.claimed[claim] {
			f.claimed[claim] = true
			return claim
		}
		base = fmt.Sprint(stem, "-", n)
	}
}

// create never replaces a file.
func (f *folder) create(name string) (*os.File, error) {
	if err := f.root.MkdirAll(path.Dir(name), 0o700); err != nil {
		return nil, err
	}
	return f.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

func (f *folder) write(name string, data []byte) error {
	file, err := f.create(name)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return cmp.Or(err, file.Close())
}

func (f *folder) writeDocument(name string, doc object, first ...string) error {
	text, err := document.YAML(raw(doc), first...)
	if err != nil {
		return err
	}
	return f.write(name, text)
}
