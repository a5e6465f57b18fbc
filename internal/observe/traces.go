package observe

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// tracer is a node, and whether it records.
type tracer struct {
	reach
	Tracing bool `json:"tracing"`
}

// parts are what one node has of some traces.
type parts struct {
	Parts   []*trace.Part
	Tracing bool
}

func (s *Service) findHere(_ context.Context, correlators []string) (parts, error) {
	return parts{s.book.Find(correlators), s.node.Tracing()}, nil
}

// whole is a trace, as far as one caller sees it.
type whole struct {
	Correlator string       `json:"correlator"`
	Spans      []trace.Span `json:"spans"`
	// Hidden counts the spans outside the caller's grant, and Dropped those for
	// which there was no room.
	Hidden  int `json:"hidden"`
	Dropped int `json:"dropped"`
}

// assemble returns those of some traces in which a caller may see anything.
func (s *Service) assemble(ctx context.Context, caller *cluster.Caller, correlators []string) (traces []*whole, nodes []tracer) {
	members, sight := s.everyone(), trace.Sight{Caller: caller, Operations: s.node.Operations()}
	names := make(map[string]string)
	for _, m := range members {
		names[m.ID] = m.Name
	}
	found := make(map[string]*whole)
	for _, a := range gather(ctx, s, members, s.findTraces, correlators) {
		nodes = append(nodes, tracer{a.reach, a.value.Tracing})
		for _, part := range a.value.Parts {
			w := cmp.Or(found[part.Correlator], &whole{Correlator: part.Correlator})
			found[part.Correlator], w.Dropped = w, w.Dropped+part.Dropped
			for _, span := range part.Spans {
				if seen, ok := sight.Of(span); ok {
					seen.Node, seen.Start = cmp.Or(names[seen.Node], seen.Node, a.Name), seen.Start.UTC()
					w.Spans = append(w.Spans, seen)
				} else {
					w.Hidden++
				}
			}
		}
	}
	for _, w := range found {
		if w.Spans = trace.Arrange(w.Spans); len(w.Spans) > 0 {
			traces = append(traces, w)
		}
	}
	return traces, nodes
}

type getParams struct {
	Correlator string `json:"correlator"`
}

type traceView struct {
	whole
	Nodes []tracer `json:"nodes"`
}

func (s *Service) getTrace(ctx context.Context, caller *cluster.Caller, p getParams) (*traceView, error) {
	if _, err := cluster.Stamp("", "", p.Correlator); err != nil || p.Correlator == "" {
		return nil, cluster.Failf(cluster.StatusInvalid, "params.correlator must be that of a header; trace_list has recent ones")
	}
	traces, nodes := s.assemble(ctx, caller, []string{p.Correlator})
	if len(traces) > 0 {
		return &traceView{*traces[0], nodes}, nil
	}
	reasons := []string{"it may be too old, or have caused nothing"}
	if caller.Role != cluster.System {
		reasons[0] += " within the grant of this token"
	}
	for _, n := range nodes {
		if n.Error != "" {
			reasons = append(reasons, "the node "+n.Name+" is left out, as "+n.Error)
		} else if !n.Tracing {
			reasons = append(reasons, "tracing is off on "+n.Name)
		}
	}
	return nil, cluster.Failf(cluster.StatusNotFound, "there is no trace of %q: %s", p.Correlator, strings.Join(reasons, "; "))
}

// listParams narrow the list to traces that have one span with all that is given.
type listParams struct {
	Limit   int    `json:"limit"`
	Failed  bool   `json:"failed"`
	Address string `json:"address"`
	Rule    string `json:"rule"`
}

type search struct {
	Params listParams
	Caller cluster.Caller
}

type recent struct {
	Correlator string
	End        time.Time
}

func (s *Service) recentHere(_ context.Context, q search) (found []recent, _ error) {
	p, sight := q.Params, trace.Sight{Caller: &q.Caller, Operations: s.node.Operations()}
	listed := make(map[string]bool)
	for correlator, span := range s.book.Latest {
		if listed[correlator] || p.Failed && !span.Failed() || p.Rule != "" && (span.Kind != "rule" || span.Name != p.Rule) {
			continue
		}
		if seen, ok := sight.Of(span); ok && (p.Address == "" || seen.Passes(p.Address)) {
			found, listed[correlator] = append(found, recent{correlator, span.End()}), true
		}
		if len(found) == p.Limit {
			break
		}
	}
	return found, nil
}

type summary struct {
	Correlator string `json:"correlator"`
	// Subject is that of the first span.
	trace.Subject
	Start    time.Time `json:"start"`
	Duration float64   `json:"duration_ms"`
	Spans    int       `json:"spans"`
	Failed   int       `json:"failed"`
}

func (w *whole) summary() summary {
	first := w.Spans[0]
	out := summary{Correlator: w.Correlator, Subject: first.Subject, Start: first.Start, Spans: len(w.Spans)}
	for _, span := range w.Spans {
		if out.Duration = max(out.Duration, trace.Milliseconds(span.End().Sub(first.Start))); span.Failed() {
			out.Failed++
		}
	}
	return out
}

type traceList struct {
	Traces []summary `json:"traces"`
	Nodes  []tracer  `json:"nodes"`
}

// listTraces asks twice, since a node may have part of a trace that is recent,
// or that matches, only on another.
func (s *Service) listTraces(ctx context.Context, caller *cluster.Caller, p listParams) (_ *traceList, err error) {
	if p.Limit, err = bounded(p.Limit, 50, 500); err != nil {
		return nil, err
	}
	var candidates []recent
	for _, a := range gather(ctx, s, s.everyone(), s.recentTraces, search{p, *caller}) {
		candidates = append(candidates, a.value...)
	}
	slices.SortFunc(candidates, func(a, b recent) int { return b.End.Compare(a.End) })
	var correlators []string
	for _, c := range candidates {
		if len(correlators) < p.Limit && !slices.Contains(correlators, c.Correlator) {
			correlators = append(correlators, c.Correlator)
		}
	}
	traces, nodes := s.assemble(ctx, caller, correlators)
	list := &traceList{Nodes: nodes}
	for _, w := range traces {
		list.Traces = append(list.Traces, w.summary())
	}
	slices.SortFunc(list.Traces, func(a, b summary) int { return b.Start.Compare(a.Start) })
	return list, nil
}

type switchParams struct {
	Enabled *bool `json:"enabled"`
}

type tracers struct {
	Nodes []tracer `json:"nodes"`
}

func (s *Service) setTraces(ctx context.Context, _ *cluster.Caller, p switchParams) (*tracers, error) {
	if p.Enabled == nil {
		return nil, cluster.Failf(cluster.StatusInvalid, "params.enabled must be true or false")
	}
	out, answers := new(tracers), gather(ctx, s, s.everyone(), s.switchTraces, *p.Enabled)
	for _, a := range answers {
		out.Nodes = append(out.Nodes, tracer{a.reach, a.value})
	}
	return out, missed(answers)
}

func (s *Service) switchHere(_ context.Context, on bool) (bool, error) {
	s.Log.Info("tracing is switched", zap.Bool("on", on))
	s.setTracing(on)
	return s.node.Tracing(), nil
}

func (s *Service) setTracing(on bool) {
	if on {
		s.node.TraceTo(s.book.Record)
	} else {
		s.node.TraceTo(nil)
	}
}
