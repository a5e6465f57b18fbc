package location

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

type ingestParams struct {
	Event json.RawMessage `json:"event"`
	// Work asks for Rulio's work tree.
	Work bool `json:"work"`
}

type ingested struct {
	Values   []json.RawMessage `json:"values"`
	Fired    []string          `json:"fired"`
	Failures []failure         `json:"failures,omitempty"`
	Work     json.RawMessage   `json:"work,omitzero"`
}

// AppendFields writes the fields above, but keeps the work tree from being
// parsed again. The tree comes last, where Rulio's routes find it unparsed too.
func (r *ingested) AppendFields(out []byte) []byte {
	out = append(slices.Grow(out, len(r.Work)+64), `,"values":[`...)
	for _, value := range r.Values {
		out = append(append(out, value...), ',')
	}
	out = append(bytes.TrimSuffix(out, []byte(",")), `],"fired":[`...)
	for _, id := range r.Fired {
		out, _ = jsontext.AppendQuote(out, id) // broken UTF-8 is replaced
		out = append(out, ',')
	}
	out = append(bytes.TrimSuffix(out, []byte(",")), ']')
	if r.Failures != nil {
		failures, _ := jsonv2.Marshal(r.Failures, jsonopt.Classic) // plain data
		out = append(append(out, `,"failures":`...), failures...)
	}
	if r.Work != nil {
		out = append(append(out, `,"work":`...), r.Work...)
	}
	return out
}

type failure struct {
	Rule string `json:"rule"`
	// In is "condition" or "action".
	In string `json:"in"`
	// Serial says that the rule's later actions were not run.
	Serial bool   `json:"serial,omitzero"`
	Error  string `json:"error"`
}

// ruleFailure says that an event was taken, but that not all its rules worked.
type ruleFailure struct{ error }

func (f ruleFailure) Unwrap() error { return f.error }

func (l *location) ingest(c call, p ingestParams) (*ingested, error) {
	if l.throttle != nil && !l.throttle.Allow() {
		return nil, cluster.Failf(cluster.StatusBusy, "%s takes %g events a second; slow down and try again", l.name, l.EventsPerSecond)
	}
	result, err := c.Ingest(engine.Event{Data: p.Event})
	if err != nil {
		return nil, err
	}
	return c.outcome(l.noted("", result), p.Work)
}

type retryParams struct {
	Work json.RawMessage `json:"work"`
}

func (l *location) retry(c call, p retryParams) (*ingested, error) {
	result, err := c.Retry(p.Work)
	if err != nil {
		return nil, err
	}
	return c.outcome(l.noted("retried", result), true)
}

func (c call) outcome(result *engine.Result, work bool) (_ *ingested, err error) {
	out := &ingested{Values: result.Values, Fired: result.Fired}
	if work {
		if out.Work, err = c.Work(result); err != nil {
			return nil, err
		}
	}
	for _, f := range result.Failures {
		in := "condition"
		if f.InAction {
			in = "action"
		}
		out.Failures = append(out.Failures, failure{f.Rule, in, f.Serial, f.Err.Error()})
	}
	switch n := len(result.Failures); n {
	case 0:
		return out, nil
	case 1:
		return out, ruleFailure{result.Failures[0].Err}
	default:
		return out, ruleFailure{fmt.Errorf("%w; and %d more under failures", result.Failures[0].Err, n-1)}
	}
}

type explainParams struct {
	Event json.RawMessage `json:"event"`
	// Topic has the event taken as the payload of a message.
	Topic string `json:"topic"`
	// Rule is a draft to explain alone, as if it were added under the ID.
	Rule json.RawMessage `json:"rule"`
	ID   string          `json:"id"`
}

type explained struct {
	Rules []engine.Explanation `json:"rules"`
}

func (l *location) explain(c call, p explainParams) (*explained, error) {
	if p.Rule != nil {
		defer c.Rollback()
		draft, err := l.ruleAdd(c, ruleAddParams{ID: cmp.Or(p.ID, perseoName(p.Rule), "draft"), Rule: p.Rule, Raw: true})
		if err != nil {
			return nil, err
		}
		p.ID = draft.ID
	}
	rules, err := c.Explain(engine.Event{Data: p.Event, Topic: p.Topic})
	if p.ID != "" {
		rules = slices.DeleteFunc(rules, func(e engine.Explanation) bool { return e.ID != p.ID })
	}
	if p.Topic != "" && !cluster.Grant(l.topics()).Covers(p.Topic) {
		for i := range rules {
			rules[i].Fired, rules[i].Why = false, "the location does not subscribe to this topic; if it did: "+rules[i].Why
		}
	}
	return orError(&explained{rules}, err)
}

type evalParams struct {
	Code      json.RawMessage `json:"code,omitzero"`
	Libraries []string        `json:"libraries"`
	Encoding  string          `json:"encoding"`
}

type evaluated struct {
	Value json.RawMessage `json:"value"`
}

func (*location) eval(c call, p evalParams) (*evaluated, error) { return eval(c.Tx, p) }

func eval(tx *engine.Tx, p evalParams) (*evaluated, error) {
	source, err := jsonv2.Marshal(p, jsonopt.Classic)
	if err != nil {
		return nil, err
	}
	value, err := tx.Eval(source)
	return orError(&evaluated{value}, err)
}

// orError returns a result only if there is no error.
func orError[R any](result *R, err error) (*R, error) {
	if err != nil {
		return nil, err
	}
	return result, nil
}
