package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4"
	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// format is the version of all that is stored: the folder, the keys, the log
// and backups.
const format = 1

// Identity is what a data folder says of its node, in node.json.
type Identity struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Incarnation counts the starts of the node.
	Incarnation uint64 `json:"incarnation"`
	// Cluster is the id of the node that founded the cluster; empty until this
	// node has founded or joined one.
	Cluster string `json:"cluster"`
}

func newID() string { return strings.ToLower(rand.Text()[:16]) }

// folder is an open, locked data folder.
type folder struct {
	dir      string
	identity Identity
	db       *badger.DB
	unlock   func() error
}

// openFolder reads the format before it touches anything else.
func openFolder(dir string, log *zap.Logger) (*folder, error) {
	f := &folder{dir: dir, identity: Identity{Format: format, ID: newID()}}
	switch data, err := os.ReadFile(f.identityFile()); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	default:
		f.identity = Identity{}
		if err := json.Unmarshal(data, &f.identity, jsonopt.Classic); err != nil {
			return nil, fmt.Errorf("%s: %w", f.identityFile(), err)
		}
	}
	if f.identity.Format != format {
		return nil, fmt.Errorf("the data folder %s has format %d, and this version reads %d; use a newer troupe", dir, f.identity.Format, format)
	}
	if err := os.MkdirAll(filepath.Join(dir, "db"), 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w", err)
	}
	if err := f.openDatabase(log); errors.Is(err, errLocked) {
		return nil, fmt.Errorf("the data folder %s is locked by another troupe; stop that one, or name another folder with --data", dir)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the data folder %s: %w", dir, err)
	}
	f.identity.Incarnation++
	if err := f.saveIdentity(); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

var errLocked = errors.New("the folder is locked")

func (f *folder) openDatabase(log *zap.Logger) (err error) {
	dir := filepath.Join(f.dir, "db")
	if f.unlock, err = lockFolder(dir); err != nil {
		return err
	}
	if f.db, err = badger.Open(badgerOptions(dir, log)); err == nil {
		return nil
	}
	if strings.Contains(err.Error(), "Another process is using") { // Badger has no value for this error
		err = errLocked
	}
	return errors.Join(err, f.unlock())
}

// close closes the database, and then lets another node have the folder.
func (f *folder) close() error { return errors.Join(f.db.Close(), f.unlock()) }

func (f *folder) identityFile() string { return filepath.Join(f.dir, "node.json") }

func (f *folder) saveIdentity() error {
	data, err := json.Marshal(f.identity, jsonopt.Classic)
	if err != nil {
		return err
	}
	draft, err := os.OpenFile(f.identityFile()+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = draft.Write(append(data, '\n'))
	if err = errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), f.identityFile()); err != nil {
		return err
	}
	if dir, err := os.Open(f.dir); err == nil {
		_, _ = dir.Sync(), dir.Close() // not every system can sync a folder
	}
	return nil
}
