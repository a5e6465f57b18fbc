package location

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// declaredTable has the digests of what was last defined: under the empty name
// whoever defined it, and under a source's name by that source.
const declaredTable = "declared"

// digests are of the parts of a definition, such as "topics" or "rule/too-hot".
type digests map[string][]byte

func (d digests) has(part string, sum []byte) bool { return bytes.Equal(d[part], sum) }

// digest is the same for JSON that differs only in spacing and order of keys.
func digest(data json.RawMessage) []byte {
	canonical := jsontext.Value(data).Clone()
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	sum := sha256.Sum256(canonical)
	return sum[:16]
}

// history tells an edit of a definition from a repeat of it. A node repeats its
// project at each start, and that must undo neither a change made at run time
// nor a newer project that came from elsewhere.
type history struct {
	location, source string
	// latest is from anyone, own from this source, and now from this call.
	latest, own, now digests
}

func (l *location) history(source string) (h history, err error) {
	h = history{location: l.name, source: source, now: make(digests)}
	if h.latest, err = l.digests(h.key("")); err == nil && source != "" {
		h.own, err = l.digests(h.key(source))
	}
	return h, err
}

func (l *location) digests(key cluster.Key) (digests, error) {
	d := make(digests)
	record, err := l.node.Get(key)
	if record != nil {
		err = json.Unmarshal(record, &d)
	}
	return d, err
}

func (h history) key(source string) cluster.Key {
	return cluster.Key{Table: declaredTable, Owner: h.location, Name: source}
}

// due notes a declared part, and reports whether it is to replace what is held.
func (h history) due(part string, declared, held json.RawMessage) bool {
	sum := digest(declared)
	h.now[part] = sum
	repeat := h.source != "" && (h.own.has(part, sum) || h.latest.has(part, sum))
	spent := held == nil && h.latest.has(part, sum) && strings.HasPrefix(part, "rule/") && runsOnce(declared)
	return !repeat && !spent && !bytes.Equal(digest(held), sum)
}

// runsOnce reports whether a rule removes itself when it has run.
func runsOnce(rule json.RawMessage) bool {
	var r struct{ Schedule string }
	return json.Unmarshal(rule, &r) == nil && strings.IndexAny(strings.TrimSpace(r.Schedule), "+!") == 0
}

// save lets a source change the latest digests only where it was edited.
func (h history) save(b *cluster.Batch) {
	put := func(source string, before, after digests) {
		if !maps.EqualFunc(before, after, bytes.Equal) {
			record, _ := json.Marshal(after) // plain data
			b.Put(h.key(source), record)
		}
	}
	latest := h.now
	if h.source != "" {
		put(h.source, h.own, h.now)
		latest = maps.Clone(h.latest)
		maps.DeleteFunc(latest, func(part string, _ []byte) bool { return h.own[part] != nil && h.now[part] == nil })
		for part, sum := range h.now {
			if !h.own.has(part, sum) {
				latest[part] = sum
			}
		}
	}
	put("", h.latest, latest)
}
