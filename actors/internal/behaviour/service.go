package behaviour

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// turn declares an operation of the auctioneer. All nodes act on its change before
// it is answered.
func turn[P, R any](name string, run func(*auctioneer, *cluster.Turn, P) (*R, error)) cluster.Operation {
	return cluster.Op(name, func(a *auctioneer, t *cluster.Turn, p P) (*R, error) {
		if err := a.catchUp(t); err != nil {
			return nil, err
		}
		result, err := run(a, t, p)
		if !t.Batch.Empty() {
			wake(&t.Batch)
		}
		return result, err
	}).Everywhere()
}

func (m *manager) kind() cluster.Kind {
	return cluster.Kind{
		Address: Address, Open: m.open, WakeOn: noteTable, Lingers: true,
		Operations: []cluster.Operation{
			cluster.Direct("list", m.list, cluster.Operator),
			cluster.Direct("auctions", m.auctions, cluster.Operator),
			cluster.Direct("blacklist", m.blacklist, cluster.Operator),
			cluster.Direct("publish", m.publish),
			cluster.Handle("install", m.installNow),
			cluster.Handle("uninstall", m.uninstallNow),
			cluster.Handle("configure", m.configureNow),
			turn("unpublish", (*auctioneer).unpublish),
			turn("forget", (*auctioneer).forget),
			turn("optional", (*auctioneer).optional),
			cluster.Direct("get", m.get),
			cluster.Direct("upload", m.upload),
			cluster.Direct("download", m.downloadPart),
			// The halves that need the actor: of publish, and of install, uninstall and configure.
			turn("enter", (*auctioneer).enter),
			turn("order", (*auctioneer).order),
		},
	}
}

type orderParams struct {
	versionParams
	Origin string `json:"origin,omitempty"`
	// One of these is set, or else it is to be installed.
	Remove bool   `json:"remove,omitzero"`
	Config object `json:"config,omitzero"`
}

type ordered struct {
	// Number is zero if nothing is left to do.
	Number int `json:"number"`
}

func underWay(name string) error {
	return cluster.Failf(cluster.StatusBusy, "%s is being installed or uninstalled; try again", name)
}

// order takes one at a time, so that each is carried out, and has its own outcome.
func (a *auctioneer) order(t *cluster.Turn, params orderParams) (*ordered, error) {
	p, err := a.find(params.Name, params.Version)
	if err != nil {
		return nil, err
	}
	i := a.installOf(params.Name)
	switch {
	case i.Order != nil:
		return nil, underWay(i.Name)
	case params.Remove && i.Version == "":
		return nil, cluster.Failf(cluster.StatusNotFound, "%s is not installed", i.Name)
	case params.Remove:
		return &ordered{a.command(t, i, order{})}, nil
	case params.Config != nil:
		return a.configure(t, i, p, params.Config)
	}
	return &ordered{a.command(t, i, order{Version: p.Manifest.Version, Origin: params.Origin})}, nil
}

// configure merges, and takes null for unset. What is installed starts again with it.
func (a *auctioneer) configure(t *cluster.Turn, i install, highest *pack, changes object) (*ordered, error) {
	const maxConfig = 64 << 10
	config := make(object)
	maps.Copy(config, i.Config)
	maps.Copy(config, changes)
	maps.DeleteFunc(config, func(_ string, value jsontext.Value) bool { return value.Kind() == 'n' })
	if len(encode(config)) > maxConfig {
		return nil, cluster.Failf(cluster.StatusTooLarge, "the config of a behaviour may have %d bytes", maxConfig)
	}
	a.unban(t, highest)
	if version := cmp.Or(i.Awaits, i.Version); version != "" {
		i.Trial = config
		return &ordered{a.command(t, i, order{Version: version})}, nil
	}
	i.Config, i.Error = config, ""
	a.installs.put(&t.Batch, i.Name, i)
	return new(ordered), nil
}

func (m *manager) installNow(ctx context.Context, r *cluster.Request, p versionParams) (*one, error) {
	return m.await(ctx, r, orderParams{versionParams: p, Origin: m.node.Name()})
}

type nameParams struct {
	Name string `json:"name"`
}

func (m *manager) uninstallNow(ctx context.Context, r *cluster.Request, p nameParams) (*one, error) {
	return m.await(ctx, r, orderParams{versionParams: versionParams{Name: p.Name}, Remove: true})
}

type configureParams struct {
	Name   string `json:"name"`
	Config object `json:"config"`
}

func (m *manager) configureNow(ctx context.Context, r *cluster.Request, p configureParams) (*one, error) {
	if p.Config == nil {
		return nil, invalid("params.config is missing: an object of what to set")
	}
	return m.await(ctx, r, orderParams{versionParams: versionParams{Name: p.Name}, Config: p.Config})
}

// await gives an order under the id of a request, so that a repeat gives no second
// one, and waits for its turn and its end.
func (m *manager) await(ctx context.Context, r *cluster.Request, params orderParams) (*one, error) {
	inner := *r
	inner.Name, inner.Params, inner.Header.ID = "order", encode(params), r.Name+" "+r.Header.ID
	var given ordered
	busy := func(err error) bool { return cluster.StatusOf(err) == cluster.StatusBusy }
	err := askAgain.Do(ctx, busy, func() error {
		response := m.node.Call(ctx, &inner)
		return cmp.Or(response.Err(), cluster.Decode("response", response.JSON, &given, false))
	})
	if err != nil {
		return nil, err
	}
	for m.installs.copyOf(params.Name).Done < given.Number {
		if !retry.Sleep(ctx, 5*time.Millisecond) {
			return nil, cluster.Failf(cluster.StatusTimeout, "%s is not there yet, and the order stands; list shows how it goes", params.Name)
		}
	}
	// A config that is not yet complete has still been taken.
	if i := m.installs.copyOf(params.Name); given.Number > 0 && i.Error != "" && (params.Config == nil || i.Awaits == "") {
		return nil, errors.New(i.Error)
	}
	m.node.Settle(ctx)
	return &one{m.summarize(ctx, params.Name)}, nil
}

type one struct {
	Behaviour *summary `json:"behaviour"`
}

// summary is a behaviour as list shows it.
type summary struct {
	Name string `json:"name"`
	// Version is the one that is installed, or else the highest.
	Version     string   `json:"version"`
	Versions    []string `json:"versions"`
	Description string   `json:"description,omitempty"`
	Consumes    []string `json:"consumes"`
	Installed   bool     `json:"installed"`
	Nodes       []string `json:"nodes"`
	// Aktor is the status of its aktor, if it is installed.
	Aktor string `json:"status,omitempty"`
	// Failure says why its last order failed.
	Failure string `json:"error,omitempty"`
}

// summarize returns nil for a behaviour that is not in the repository.
func (m *manager) summarize(ctx context.Context, name string) *summary {
	i := m.installs.copyOf(name)
	p, err := m.find(name, i.Version)
	if err != nil {
		return nil
	}
	s := &summary{Name: name, Version: p.Manifest.Version, Description: p.Manifest.Description, Consumes: p.Manifest.Consumes, Installed: i.Version != "", Failure: i.Error}
	for _, p := range m.repository().versions[name] {
		s.Versions = append(s.Versions, p.Manifest.Version)
	}
	for _, member := range m.node.Members() {
		if member.ID == i.Node && member.Up() {
			s.Nodes = []string{member.Name}
		}
	}
	if s.Installed {
		s.Aktor = m.statusOf(ctx, aktorOf(name))
	}
	return s
}

func (m *manager) statusOf(ctx context.Context, id string) string {
	type views struct {
		Aktors []struct {
			Status string `json:"status"`
		} `json:"aktors"`
	}
	hosted, err := call.Ask[views](ctx, m.target(environ, "aktor_get"), idParams{ID: id})
	if err != nil {
		return "status.offline"
	}
	return hosted.Aktors[0].Status
}

type listing struct {
	Behaviours []*summary `json:"behaviours"`
}

func (m *manager) list(ctx context.Context, _ *cluster.Caller, _ none) (*listing, error) {
	if err := m.node.Sync(ctx); err != nil {
		return nil, err
	}
	list := new(listing)
	for _, name := range slices.Sorted(maps.Keys(m.repository().versions)) {
		if s := m.summarize(ctx, name); s != nil {
			list.Behaviours = append(list.Behaviours, s)
		}
	}
	return list, nil
}

type contents struct {
	pack
	Config object `json:"config"`
}

func (m *manager) get(ctx context.Context, _ *cluster.Caller, params versionParams) (*contents, error) {
	if err := m.node.Sync(ctx); err != nil {
		return nil, err
	}
	p, err := m.find(params.Name, params.Version)
	if err != nil {
		return nil, err
	}
	return &contents{*p, m.installs.copyOf(params.Name).Config}, nil
}
