package location

import (
	"crypto/sha256"
	"encoding/base64"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/declared"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// declaredTable has a location's declared.Digests, under the name of each source.
const declaredTable = "declared"

// digest is the same for JSON that differs only in spacing and order of keys.
func digest(data []byte) string {
	canonical := jsontext.Value(data).Clone()
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	sum := sha256.Sum256(canonical)
	return base64.StdEncoding.EncodeToString(sum[:16])
}

func (l *location) declaredKey(source string) cluster.Key {
	return cluster.Key{Table: declaredTable, Owner: l.name, Name: source}
}

func (l *location) loadHistory(source string) (*declared.History, error) {
	return declared.Load(source, func(source string) (d declared.Digests, _ error) {
		record, err := l.node.Get(l.declaredKey(source))
		if record != nil {
			err = json.Unmarshal(record, &d)
		}
		return d, err
	})
}

func (l *location) saveHistory(b *cluster.Batch, h *declared.History) {
	h.Save(func(source string, d declared.Digests) {
		record, _ := json.Marshal(d, jsonopt.Lenient) // plain data
		b.Put(l.declaredKey(source), record)
	})
}
