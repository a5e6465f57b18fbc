package engine

import (
	"encoding/json"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Work returns Rulio's work tree for an event: the rules that it matched,
// their conditions and their actions, each with its disposition. An untrusted
// caller gets only the root, since rules may hold URLs and secrets.
func (tx *Tx) Work(r *Result) (json.RawMessage, error) {
	w := workWriter{out: make([]byte, 0, 128+1152*min(len(r.firings), 8)), limit: tx.engine.limits.Output}
	w.text(`{"event":`)
	w.out = r.event.Append(w.out)
	w.disposition(progress{done: true})
	if !tx.caller.Untrusted {
		w.list("children", len(r.firings), func(i int) { w.firing(r.firings[i]) })
	}
	w.text(`,"values":[`)
	for i, v := range r.Values {
		if i > 0 {
			w.text(",")
		}
		w.out = append(w.out, v...)
	}
	w.text("]}")
	if len(w.out) > w.limit {
		return nil, form.TooLarge("the work tree of this event is larger than %d bytes; ingest it without asking for one", w.limit)
	}
	return w.out, nil
}

// workWriter writes JSON by hand. Every Rulio client gets a tree with every
// event, and it repeats the event at each node, so reflection would cost more
// than running the rules.
type workWriter struct {
	out   []byte
	limit int
}

func (w *workWriter) text(s string) { w.out = append(w.out, s...) }

// list writes a member that is an array, unless it would be empty.
func (w *workWriter) list(key string, n int, item func(int)) {
	if n == 0 {
		return
	}
	w.text(`,"` + key + `":[`)
	for i := 0; i < n && len(w.out) <= w.limit; i++ {
		if i > 0 {
			w.text(",")
		}
		item(i)
	}
	w.text("]")
}

// disposition writes nothing for a node that was never reached.
func (w *workWriter) disposition(p progress) {
	if p.done {
		w.text(`,"disposition":{"msg":"complete","status":"complete"}`)
	} else if p.err != nil {
		w.text(`,"disposition":{"msg":`)
		w.out = value.AppendString(w.out, p.err.Error())
		w.text(`,"status":"unknown"}`)
	}
}

func (w *workWriter) bindings(row match.Bindings) {
	w.text("{")
	for i, m := range row {
		if i > 0 {
			w.text(",")
		}
		w.out = m.Value.AppendUpTo(append(value.AppendString(w.out, m.Key), ':'), w.limit)
	}
	w.text("}")
}

func (w *workWriter) firing(f *firing) {
	w.text(`{"rule":`)
	w.out = append(w.out, f.entry.Described()...)
	w.list("bindingss", len(f.trials), func(i int) { w.bindings(f.trials[i].bindings) })
	w.disposition(progress{done: f.err == nil, err: f.err})
	w.list("children", len(f.trials), func(i int) { w.trial(&f.trials[i]) })
	w.text(`,"DoneWork":{"disposition":{"msg":"complete","status":"complete"}}}`)
}

func (w *workWriter) trial(t *trial) {
	w.text(`{"bindings":`)
	w.bindings(t.bindings)
	w.disposition(t.progress)
	w.list("children", len(t.steps), func(i int) { w.step(&t.steps[i]) })
	w.text("}")
}

func (w *workWriter) step(s *step) {
	w.text(`{"bindings":`)
	w.bindings(s.bindings)
	w.text(`,"action":`)
	w.out = s.action.Source.Append(w.out)
	w.disposition(s.progress)
	if s.value.Kind() != value.KindNull {
		w.text(`,"value":`)
		w.out = s.value.Append(w.out)
	}
	w.text("}")
}
