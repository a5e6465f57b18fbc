package storage

import (
	"cmp"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
)

const maxValue = 1 << 20

type keyParams struct {
	Key string `json:"key"`
}

type found struct {
	Found bool           `json:"found"`
	Value jsontext.Value `json:"value,omitzero"`
}

func (s *Store) value(p keyParams) (*found, error) {
	if err := checkName("key", p.Key); err != nil {
		return nil, err
	}
	value, err := s.get(valueTable, p.Key)
	return &found{value != nil, value}, err
}

type setParams struct {
	Key   string         `json:"key"`
	Value jsontext.Value `json:"value"`
}

func (s *Store) set(p setParams) (*none, error) {
	switch {
	case p.Value == nil:
		return nil, cluster.Failf(cluster.StatusInvalid, "value is missing; to remove a key, use delete")
	case len(p.Value) > maxValue:
		return nil, cluster.Failf(cluster.StatusTooLarge, "a value may have %d bytes of JSON, and this has %d", maxValue, len(p.Value))
	}
	return nil, s.replace(p.Key, p.Value)
}

func (s *Store) unset(p keyParams) (*none, error) { return nil, s.replace(p.Key, nil) }

func (s *Store) replace(key string, value []byte) error {
	old, err := s.value(keyParams{key})
	if err != nil || value == nil && !old.Found {
		return err
	}
	if err = s.spend(sizeOf(key, value) - sizeOf(key, old.Value)); err == nil {
		s.put(valueTable, key, value)
	}
	return err
}

type keysParams struct {
	Prefix string `json:"prefix"`
	page.Params
}

type keyList struct {
	Keys []string `json:"keys"`
	// Next is the After of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

func (s *Store) keys(p keysParams) (*keyList, error) {
	keys, err := newPage[string](p.Params)
	if err = cmp.Or(err, checkName("prefix", cmp.Or(p.Prefix, "any"))); err != nil {
		return nil, err
	}
	err = s.scan(valueTable, p.Prefix, p.After, func(key string, _ []byte) bool { return keys.Add(key, key) })
	return &keyList{keys.Entries, keys.Next}, err
}
