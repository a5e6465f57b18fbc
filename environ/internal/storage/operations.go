package storage

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// operation is one use of a store, both for a hosted aktor and for a client.
type operation struct {
	name     string
	hosted   func(s *Store, params []byte) cluster.Response
	declared cluster.Operation
}

func op[P, R any](name string, run func(*Store, P) (*R, error)) operation {
	return operation{
		name: name,
		hosted: func(s *Store, params []byte) cluster.Response {
			var p P
			if err := cluster.Decode("params", params, &p, true); err != nil {
				return cluster.Fail(err)
			}
			return cluster.Respond(run(s, p))
		},
		declared: cluster.Op(name, func(c *clients, t *cluster.Turn, p P) (*R, error) {
			s, err := c.open(t)
			if err != nil {
				return nil, err
			}
			result, err := run(s, p)
			s.Flush(&t.Batch)
			return result, err
		}, cluster.Aktor),
	}
}

type none struct{}

var operations = map[string][]operation{
	guest.Storage: {op("get", (*Store).value), op("set", (*Store).set), op("delete", (*Store).unset), op("keys", (*Store).keys)},
	guest.Timeseries: {
		op("append", (*Store).append), op("range", (*Store).between), op("aggregate", (*Store).aggregate),
		op("retain", (*Store).retain), op("list", (*Store).list), op("drop", (*Store).drop),
	},
}

// Serves reports whether an address is that of one of the two services.
func Serves(address string) bool { return operations[address] != nil }

// Run runs an operation. What it writes is staged, and one that fails writes nothing.
func (s *Store) Run(service, name string, params []byte) cluster.Response {
	if i := slices.IndexFunc(operations[service], func(o operation) bool { return o.name == name }); i >= 0 {
		return operations[service][i].hosted(s, params)
	}
	var names []string
	for _, o := range operations[service] {
		names = append(names, o.name)
	}
	return cluster.Fail(cluster.Failf(cluster.StatusNotFound, "%s has no operation %q; it has: %s", service, name, strings.Join(names, ", ")))
}

// Kinds returns the services as they are for a client with the role aktor that
// no node hosts. A hosted aktor's requests go to its own node instead.
func Kinds(node *cluster.Node, limit int) (kinds []cluster.Kind) {
	for service, list := range operations {
		kind := cluster.Kind{Address: service, Open: func(string) (cluster.Actor, error) { return &clients{node, service, limit}, nil }}
		for _, o := range list {
			kind.Operations = append(kind.Operations, o.declared)
		}
		kinds = append(kinds, kind)
	}
	return kinds
}

// clients is the actor of one service. A store has one writer, so each of the
// two services keeps its own for a client.
type clients struct {
	node    *cluster.Node
	service string
	limit   int
}

func (*clients) IdleFor() time.Duration { return time.Minute }

// open waits for the writes of earlier turns, and so needs to remember none.
func (c *clients) open(t *cluster.Turn) (*Store, error) {
	s := Open(c.node, c.service+"/"+t.Caller.ID, c.limit)
	err := c.node.Write(t.Context(), new(cluster.Batch))
	if err == nil {
		_, err = s.Prune()
	}
	return s, err
}

// ReadSeries runs an operation of service/timeseries that changes nothing, for
// somebody other than the store's writer. It returns the fields of the result.
func ReadSeries(node *cluster.Node, store, name string, params []byte) (*map[string]jsontext.Value, error) {
	if !slices.Contains([]string{"list", "range", "aggregate"}, name) {
		return nil, cluster.Failf(cluster.StatusInvalid, "params.name must be list, range or aggregate")
	}
	response := Open(node, store, 0).Run(guest.Timeseries, name, params)
	fields := make(map[string]jsontext.Value)
	if err := cmp.Or(response.Err(), cluster.Decode("response", response.JSON, &fields, false)); err != nil {
		return nil, err
	}
	delete(fields, "status")
	return &fields, nil
}
