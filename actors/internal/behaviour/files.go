package behaviour

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// partSize is that of each part of a file but its last.
const partSize = 1 << 20

func partKey(digest string, part int) cluster.Key {
	return cluster.Key{Table: partTable, Owner: digest, Name: fmt.Sprintf("%04x", part)}
}

// putPart notes the time, so that a file that no pack comes to list is swept.
func putPart(b *cluster.Batch, digest string, part int, data []byte) {
	b.Put(partKey(digest, part), data)
	noteUpload(b, digest)
}

func noteUpload(b *cluster.Batch, digest string) {
	b.Put(keyOf(uploadTable, digest), encode(time.Now()))
}

// copyTo writes a file from the store, and fails unless it has its digest.
func (f file) copyTo(w io.Writer, node *cluster.Node) error {
	hash, size := sha256.New(), 0
	for part := 0; part*partSize < f.Size; part++ {
		data, err := node.Get(partKey(f.SHA256, part))
		if err == nil && data == nil {
			err = fmt.Errorf("its part %d has not been uploaded", part)
		}
		if err == nil {
			_, err = io.MultiWriter(w, hash).Write(data)
		}
		if size += len(data); err != nil {
			return err
		}
	}
	if got := hex.EncodeToString(hash.Sum(nil)); got != f.SHA256 || size != f.Size {
		return fmt.Errorf("it has %d bytes with the digest %.12s, and not %d with %.12s", size, got, f.Size, f.SHA256)
	}
	return nil
}

// listed reports whether a pack has a file with a digest.
func (r *records) listed(digest string) bool {
	return slices.ContainsFunc(r.packs.Sorted(), func(p *pack) bool {
		for _, f := range p.Files {
			if f.SHA256 == digest {
				return true
			}
		}
		return false
	})
}

// sweepUploads deletes the files that no pack has listed for an hour.
func (a *auctioneer) sweepUploads(t *cluster.Turn) error {
	const keptFor = time.Hour
	if time.Now().Before(a.sweepAt) {
		t.Alarm(a.sweepAt)
		return nil
	}
	a.sweepAt = time.Time{}
	return a.node.Scan(keyOf(uploadTable, ""), "", func(key cluster.Key, data []byte) bool {
		var at time.Time
		_ = cluster.Decode("time", data, &at, false) // what cannot be read is long ago
		switch {
		case a.listed(key.Name):
			t.Batch.Delete(key)
		case time.Since(at) > keptFor:
			t.Batch.Delete(key)
			t.Batch.Clear(partTable, key.Name)
		default:
			a.sweepAt = time.Now().Add(keptFor)
			t.Alarm(a.sweepAt)
		}
		return true
	})
}
