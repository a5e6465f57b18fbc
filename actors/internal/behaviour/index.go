package behaviour

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// indexes remembers what the HTTP indexes last said, so that a flood of unknown
// types is no flood of requests.
type indexes struct {
	mu      sync.Mutex
	read    time.Time
	entries []*indexEntry
	err     error
}

// indexEntry is a pack that an index offers.
type indexEntry struct {
	Manifest manifest `json:"manifest"`
	Files    map[string]struct {
		file
		// URL may be relative to that of the index. It is NAME/VERSION/FILE by default.
		URL string `json:"url"`
	} `json:"files"`

	index *url.URL
}

func (e *indexEntry) pack() *pack {
	p := &pack{Manifest: e.Manifest, Files: make(map[string]file), Index: e.index.Host}
	for name, f := range e.Files {
		p.Files[name] = f.file
	}
	return p
}

func (m *manager) download(ctx context.Context, from *url.URL) ([]byte, error) {
	response, err := m.Fetch(ctx, engine.Request{Method: http.MethodGet, URL: from.String()})
	if err == nil && response.Status != http.StatusOK {
		err = fmt.Errorf("%s answered %d", from.Host, response.Status)
	}
	return []byte(response.Body), err
}

// offers returns the entries of the indexes that could be read, and why others could not.
func (m *manager) offers(ctx context.Context) ([]*indexEntry, error) {
	const freshFor = 10 * time.Second
	x := &m.indexes
	x.mu.Lock()
	defer x.mu.Unlock()
	if time.Since(x.read) < freshFor {
		return x.entries, x.err
	}
	x.entries, x.err = nil, nil
	for _, address := range m.Indexes {
		index, _ := url.Parse(address) // the configuration has checked it
		entries, err := m.readIndex(ctx, index)
		if x.entries = append(x.entries, entries...); err != nil {
			x.err = errors.Join(x.err, fmt.Errorf("the index at %s: %w", index.Host, err))
		}
	}
	if ctx.Err() == nil {
		x.read = time.Now()
	}
	return x.entries, x.err
}

// readIndex returns the entries that can be read, and the first mistake.
func (m *manager) readIndex(ctx context.Context, index *url.URL) (entries []*indexEntry, err error) {
	const patience = 10 * time.Second // events wait for this, and so do the other indexes
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var listing struct {
		Behaviours []jsontext.Value `json:"behaviours"`
	}
	data, err := m.download(ctx, index)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	if err = cmp.Or(err, cluster.Decode("index", data, &listing, false)); err != nil {
		return nil, err
	}
	for n, listed := range listing.Behaviours {
		e := &indexEntry{index: index}
		if bad := cluster.Decode(fmt.Sprint("index.behaviours.", n), listed, e, false); bad != nil {
			err = cmp.Or(err, bad)
		} else {
			entries = append(entries, e)
		}
	}
	return entries, err
}

// search brings the behaviour for a type into the repository, from the first index
// that has one. The next wake installs it.
func (a *auctioneer) search(ctx context.Context, met note) func(*cluster.Turn) {
	const retryMissing, retryFailed = 10 * time.Minute, time.Minute
	entries, err := a.offers(ctx)
	var best *indexEntry
	for _, e := range entries {
		if !slices.Contains(e.Manifest.Consumes, met.EventType) {
			continue
		}
		if bad := e.pack().check(); bad != nil {
			err = errors.Join(err, fmt.Errorf("%s at %s: %w", e.pack(), e.index.Host, bad))
		} else if best == nil || e.index == best.index && e.Manifest.Name == best.Manifest.Name && e.pack().compare(best.pack()) > 0 {
			best = e
		}
	}
	why, retryAfter := notFound, retryMissing
	if best != nil {
		why, err = installFailed, a.fetch(ctx, best)
	}
	return func(t *cluster.Turn) {
		if a.provider(met.EventType) != nil {
			return // one has come meanwhile
		}
		if best != nil && err == nil {
			if err = a.admit(best.pack()); err == nil {
				a.packs.put(&t.Batch, best.pack().String(), *best.pack())
				a.unban(t, best.pack())
				return
			}
		}
		message := noneFound + ", and no index has one"
		if err != nil {
			message, retryAfter = noneFound+"; "+err.Error(), retryFailed
		}
		a.ban(t, met, why, message, time.Now().Add(retryAfter).UTC())
	}
}

// admit lets no index replace or upgrade what the repository has under a name.
func (a *auctioneer) admit(p *pack) error {
	if len(a.repository().versions[p.Manifest.Name]) > 0 {
		return fmt.Errorf("%s offers %s, but the repository has a behaviour of that name", p.Index, p)
	}
	return nil
}

func (m *manager) fetch(ctx context.Context, e *indexEntry) error {
	for name, f := range e.Files {
		from := e.index.ResolveReference(&url.URL{Path: e.Manifest.Name + "/" + e.Manifest.Version + "/" + name})
		var err error
		if f.URL != "" {
			from, err = e.index.Parse(f.URL)
		}
		var data []byte
		if err == nil {
			data, err = m.download(ctx, from)
		}
		if err == nil && (digestOf(data) != f.SHA256 || len(data) != f.Size) {
			err = errors.New("it does not have the size and digest that the index gives")
		}
		if err == nil {
			err = m.store(ctx, data)
		}
		if err != nil {
			return fmt.Errorf("the file %s of %s at %s: %w", name, e.pack(), e.index.Host, err)
		}
	}
	return m.validate(ctx, e.pack())
}
