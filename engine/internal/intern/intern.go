// Package intern lets rules share the compiled parts that they have in common.
// Thousands of rules often differ in one id, and an event waits for memory
// far less if the rest of its rule is theirs too.
package intern

import (
	"runtime"
	"sync"
	"weak"
)

// Pool holds immutable values for as long as anything else does. The zero Pool
// is ready, and is safe for concurrent use.
type Pool[K comparable, V any] struct {
	mu     sync.Mutex
	values map[K]weak.Pointer[V]
}

// Get returns the value with a key, or nil.
func (p *Pool[K, V]) Get(key K) *V {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.values[key].Value()
}

// Share returns the value that has a key already, or else gives it to v.
func (p *Pool[K, V]) Share(key K, v *V) *V {
	p.mu.Lock()
	defer p.mu.Unlock()
	if earlier := p.values[key].Value(); earlier != nil {
		return earlier
	}
	if p.values == nil {
		p.values = make(map[K]weak.Pointer[V])
	}
	p.values[key] = weak.Make(v)
	runtime.AddCleanup(v, p.forget, key)
	return v
}

func (p *Pool[K, V]) forget(key K) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.values[key].Value() == nil {
		delete(p.values, key)
	}
}
