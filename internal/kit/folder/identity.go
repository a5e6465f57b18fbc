package folder

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// format is the version of the folder's files. Only the node itself reads those.
const format = 2

// Identity is who the node of a data folder is. It is a value of the log.
type Identity struct {
	ID string `json:"id"`
	// Incarnation counts the starts of the node.
	Incarnation uint64 `json:"incarnation,omitzero"`
	// Cluster is the id of the node that founded the cluster; empty until this
	// node has founded or joined one.
	Cluster string `json:"cluster"`
	// Peers are the addresses of the other members, as last known.
	Peers []string `json:"peers,omitempty"`
}

const identityName = "identity"

func newID() string { return strings.ToLower(rand.Text()[:16]) }

// founder returns the identity of a new cluster of one.
func founder() Identity {
	id := newID()
	return Identity{ID: id, Cluster: id}
}

// label is node.json. It tells any release the format, and has a copy of the identity for
// when the log is damaged.
type label struct {
	Format   int `json:"format"`
	Identity `json:",inline"`
	Checksum uint32 `json:"checksum,omitzero"` // of the file without it; format 1 has none
}

func labelPath(dir string) string { return filepath.Join(dir, "node.json") }

func encodeLabel(identity Identity) []byte {
	identity.Incarnation = 0 // so that a start need not write it
	l := label{Format: format, Identity: identity}
	l.Checksum = crc32.ChecksumIEEE(encode(l))
	return append(encode(l), '\n')
}

func encode[T Identity | label | Checkpoint](value T) []byte {
	data, _ := json.Marshal(value) // these types cannot fail
	return data
}

// readLabel returns the zero label with any damage. The error is for a newer format.
func readLabel(dir string) (l label, _ *kv.Damage, _ error) {
	data, err := os.ReadFile(labelPath(dir))
	if err != nil {
		return l, kv.Unreadable(labelPath(dir), err), nil
	}
	err = json.Unmarshal(data, &l)
	whole := encodeLabel(l.Identity)
	switch {
	case l.Format > format && !bytes.HasSuffix(data, whole[bytes.IndexByte(whole, ','):]): // or the number alone is damaged
		return l, nil, fmt.Errorf("%s says that the data folder has format %d, and this version reads up to %d; use a newer troupe, or remove that file if none has used the folder",
			labelPath(dir), l.Format, format)
	case err == nil && l.Format == 1 && l.Checksum == 0 && l.ID != "", err == nil && bytes.Equal(data, whole):
		return l, nil, nil
	}
	return label{}, kv.Damaged(labelPath(dir), "is garbled or cut short"), nil
}

func writeLabel(dir string, identity Identity) error {
	data := encodeLabel(identity)
	if old, err := os.ReadFile(labelPath(dir)); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return durable.WriteFile(labelPath(dir), data)
}

// Identity returns who the node is.
func (f *Folder) Identity() Identity { return *f.identity.Load() }

// ChangeIdentity stores a change, unless it is none.
func (f *Folder) ChangeIdentity(change func(*Identity)) error {
	f.identifying.Lock()
	defer f.identifying.Unlock()
	identity := f.Identity()
	if change(&identity); bytes.Equal(encode(identity), encode(f.Identity())) {
		return nil
	}
	if err := errors.Join(f.Log.Set(identityName, encode(identity)), writeLabel(f.dir, identity)); err != nil {
		return err
	}
	f.identity.Store(&identity)
	return nil
}
