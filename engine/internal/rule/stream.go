package rule

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/troupe-run/troupe/engine/internal/epl"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/nosignal"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// given reports whether a field says anything. Perseo's clients send the trigger
// that they do not use as an empty string.
func given(f form.Field) bool { return f.Present && f.Value.Text() != "" }

// parseStream compiles a rule's "text" or "nosignal".
func (r *Rule) parseStream(f form.Field) {
	text, silence, zone := f.Get("text"), f.Get("nosignal"), f.Get("timezone")
	if name := f.Get("name"); name.Value.Kind() == value.KindString {
		r.Name = name.Text()
	}
	for _, key := range []string{"interval", "template"} {
		if misplaced := f.Get(key); given(misplaced) {
			misplaced.Failf(`would do nothing here; put it in the action, beside its "type"`)
		}
	}
	r.Zone = parseZone(zone)
	switch {
	case given(text) && given(silence):
		f.Failf(`has both "text" and "nosignal"; make a rule of each`)
	case given(silence):
		r.Stream = nosignal.Parse(silence)
	case text.Is(value.KindString):
		statement, err := epl.Compile(text.Text(), r.Zone)
		if text.Check(err); err == nil {
			r.Stream = statement
		}
	}
	source := text.Value
	if given(silence) {
		source = silence.Value
	}
	sum := sha256.Sum256(value.Array(source, zone.Value).Append(nil))
	r.Version = hex.EncodeToString(sum[:12])
}

func isStatement(text string) bool {
	_, err := syntax.Parse(text)
	return err == nil
}

// inserts reports whether r has a use without any action.
func (r *Rule) inserts() bool { return r.Stream != nil && r.Stream.Plan().Insert != "" }
