package service

import (
	"cmp"
	"context"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/storage"
)

type logQuestion struct {
	ID    string `json:"id"`
	Lines int    `json:"lines"`
	// After is the time of the last line that the caller has.
	After string `json:"after"`
}

type logLines struct {
	Node  string         `json:"node"`
	Lines []logbook.Line `json:"lines"`
	// Cut says that there are earlier ones.
	Cut bool `json:"cut"`
}

func (s *service) logs(ctx context.Context, caller *cluster.Caller, q logQuestion) (*logLines, error) {
	const usual, most = 100, 10_000
	if q.ID, q.Lines = cmp.Or(q.ID, caller.ID), cmp.Or(q.Lines, usual); q.Lines < 0 || q.Lines > most {
		return nil, invalid("params.lines must be from 1 to %d", most)
	}
	r := s.Registry.Get(q.ID)
	switch {
	case r == nil && caller.Role == cluster.System: // a start that failed has left no record, but a log
		if lines, err := s.tail(ctx, q); err == nil && (len(lines.Lines) > 0 || q.After != "") {
			return &lines, nil
		}
		fallthrough
	case r == nil:
		return nil, noSuchAktor(q.ID)
	case !r.Obeys(caller):
		return nil, unauthorized(caller, "read the log of", q.ID)
	}
	lines, err := s.readLog(ctx, r.Node, q)
	if err != nil {
		return nil, cluster.Failf(cluster.StatusOf(err), "the log of %s is on the node that last ran it: %w", q.ID, err)
	}
	return &lines, nil
}

// tail reads this node's own files.
func (s *service) tail(_ context.Context, q logQuestion) (logLines, error) {
	lines, cut, err := s.Logs.Tail(q.ID, q.After, q.Lines)
	return logLines{s.Node.Name(), lines, cut}, err
}

type seriesParams struct {
	ID     string         `json:"id"`
	Name   string         `json:"name"`
	Params jsontext.Value `json:"params"`
}

// series reads this node's copy, and so works for an aktor that is stopped too.
func (s *service) series(ctx context.Context, caller *cluster.Caller, p seriesParams) (*map[string]jsontext.Value, error) {
	if err := s.Node.Sync(ctx); err != nil {
		return nil, err
	}
	switch r := s.Registry.Get(p.ID); {
	case r == nil:
		return nil, noSuchAktor(p.ID)
	case !r.Obeys(caller):
		return nil, unauthorized(caller, "read the series of", p.ID)
	default:
		return storage.ReadSeries(s.Node, r.Store, p.Name, p.Params)
	}
}
