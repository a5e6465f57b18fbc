// Package declared remembers, by digest, what a project last declared of a
// location, a robot or an aktor, and so tells an edit from a repeat.
//
// A node declares its project again at each start. That must undo neither a change
// that was made at run time nor a newer project that came from elsewhere. Such a
// caller names itself as a source, and only what it has edited since its last time
// counts. A caller without a source, such as a person who applies a project, is
// always meant.
//
// The package stores nothing itself, since each owner has its own keys and values.
// A History serves one call, and belongs to its goroutine.
package declared

import "maps"

// MaxSource is the most bytes that the name of a source may have, since it becomes part of a key.
const MaxSource = 256

// Anyone is the source under which the latest edits are kept, whoever made them.
const Anyone = ""

// Whole is the one part of a definition that is not divided.
const Whole = ""

// Digests has a digest for each part of a definition, such as "topics" or
// "rule/too-hot". A digest is never empty.
type Digests map[string]string

// History is what has been declared of one thing, as one source sees it.
type History struct {
	source string
	// latest is from anyone, own from this source, and now from this call.
	latest, own, now Digests
}

// Load reads a history. read returns what Save last wrote for a source, or nil.
func Load(source string, read func(source string) (Digests, error)) (h *History, err error) {
	h = &History{source: source, now: make(Digests)}
	if h.latest, err = read(Anyone); err == nil && source != Anyone {
		h.own, err = read(source)
	}
	return h, err
}

// Declare notes a part of this call's definition. It reports whether the part is to
// take effect, which it is unless the source repeats itself or the latest edit.
func (h *History) Declare(part, digest string) bool {
	h.now[part] = digest
	return h.source == Anyone || h.own[part] != digest && !h.IsLatest(part, digest)
}

// IsLatest reports whether a digest is that of the latest edit of a part before this call.
func (h *History) IsLatest(part, digest string) bool { return h.latest[part] == digest }

// Save calls write for each source whose digests this call has changed. A named
// source changes the latest digests only in the parts that it has edited or dropped.
func (h *History) Save(write func(source string, d Digests)) {
	latest := h.now
	if h.source != Anyone {
		if maps.Equal(h.own, h.now) {
			return
		}
		write(h.source, h.now)
		latest = make(Digests)
		for part, digest := range h.latest {
			if dropped := h.own[part] != "" && h.now[part] == ""; !dropped {
				latest[part] = digest
			}
		}
		for part, digest := range h.now {
			if h.own[part] != digest {
				latest[part] = digest
			}
		}
	}
	if !maps.Equal(h.latest, latest) {
		write(Anyone, latest)
	}
}
