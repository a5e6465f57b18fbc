package observe

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// exporter sends a node's spans to an OpenTelemetry collector. Its queue is the
// node's book: what a collector has not taken is tried again for as long as it
// is there.
type exporter struct {
	service *Service
	url     string
	headers map[string]string
	// done is the last span that has been sent, or given up on.
	done       trace.ID
	sent, lost prometheus.Counter
}

const (
	exportEvery   = time.Second
	exportTimeout = 10 * time.Second
	exportSpans   = 1000 // in one request
)

var exportBackOff = retry.Policy{First: 2 * exportEvery, Max: 30 * time.Second}

// Export sends the node's spans to the full URL of an OTLP/HTTP endpoint, until
// closing is closed or finish is called, which makes a short try at what is left.
func (s *Service) Export(url string, headers map[string]string, closing <-chan struct{}) (finish func()) {
	spans := promauto.With(s.node.Metrics()).NewCounterVec(
		prometheus.CounterOpts{Name: "troupe_trace_exported_spans_total", Help: "Spans that were due to go to the collector."}, []string{"outcome"})
	e := &exporter{s, url, headers, s.book.Usage().Last, spans.WithLabelValues("sent"), spans.WithLabelValues("lost")}
	ctx, cancel := context.WithCancel(context.Background())
	finishing := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() { e.run(ctx, closing, finishing) })
	return func() {
		// A request that is under way may end first. The collector may have its spans already.
		close(finishing)
		defer cancel()
		defer time.AfterFunc(patience, cancel).Stop()
		running.Wait()
		e.flush()
	}
}

// run has a span wait for one round, so that its parent, which may end after it,
// has been recorded.
func (e *exporter) run(ctx context.Context, closing, finishing <-chan struct{}) {
	for failures := 0; ; {
		upTo := e.service.book.Usage().Last
		select {
		case <-finishing:
			return
		case <-closing:
			return
		case <-time.After(max(exportEvery, exportBackOff.Pause(failures, 0))):
		}
		if err := e.export(ctx, upTo); err != nil && ctx.Err() == nil {
			e.service.Log.Warn("cannot export traces", zap.Error(err))
			failures++
		} else {
			failures = 0
		}
	}
}

func (e *exporter) flush() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if err := e.export(ctx, e.service.book.Usage().Last); err != nil {
		e.service.Log.Warn("cannot export the last traces", zap.Error(err))
	}
}

func (e *exporter) export(ctx context.Context, upTo trace.ID) error {
	if e.done == upTo {
		return nil
	}
	var due []trace.ID
	correlatorOf := make(map[trace.ID]string)
	for correlator, span := range e.service.book.Latest {
		if span.ID <= e.done {
			break
		}
		if span.ID <= upTo {
			due, correlatorOf[span.ID] = append(due, span.ID), correlator
		}
	}
	slices.Reverse(due)
	for ids := range slices.Chunk(due, exportSpans) {
		batch := e.batch(ctx, ids, correlatorOf)
		taken, err := e.post(ctx, batch)
		if err != nil {
			return err
		}
		e.advance(ids[len(ids)-1], taken)
	}
	e.advance(upTo, 0)
	return nil
}

// advance counts all spans up to one as lost, but for so many.
func (e *exporter) advance(to trace.ID, sent int) {
	e.sent.Add(float64(sent))
	e.lost.Add(float64(to-e.done) - float64(sent))
	e.done = to
}

// batch finds the parents of some spans, which may be on any node.
func (e *exporter) batch(ctx context.Context, ids []trace.ID, correlatorOf map[trace.ID]string) *trace.Export {
	var correlators []string
	for _, id := range ids {
		correlators = append(correlators, correlatorOf[id])
	}
	slices.Sort(correlators)
	batch := new(trace.Export)
	traces, _ := e.service.assemble(ctx, &cluster.Caller{Role: cluster.System}, slices.Compact(correlators))
	for _, w := range traces {
		for i, span := range w.Spans {
			if _, due := slices.BinarySearch(ids, span.ID); due {
				batch.Add(w.Correlator, &w.Spans[i])
			}
		}
	}
	return batch
}

// post returns how many spans were taken, or an error if it is worth trying again.
func (e *exporter) post(ctx context.Context, batch *trace.Export) (taken int, _ error) {
	ctx, cancel := context.WithTimeout(ctx, exportTimeout)
	defer cancel()
	body, err := batch.JSON(e.service.node.Name(), e.service.Version)
	if err != nil || batch.Len() == 0 {
		return 0, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	for name, value := range e.headers {
		request.Header.Set(name, value)
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := collectorClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	says, _ := io.ReadAll(io.LimitReader(response.Body, 512)) // only for the log
	switch code := response.StatusCode; {
	case code/100 == 2:
		return batch.Len(), nil
	case code == http.StatusTooManyRequests, code >= http.StatusBadGateway && code <= http.StatusGatewayTimeout:
		return 0, fmt.Errorf("the collector answered %s", response.Status)
	}
	e.service.Log.Warn("the collector refused traces", zap.String("status", response.Status), zap.ByteString("says", says))
	return 0, nil
}

// collectorClient follows no redirect, which would take the headers' keys along.
var collectorClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
