package script

import (
	"context"
	"slices"
	"sync"
)

const (
	// maxIdle is how many warm machines are kept between runs.
	maxIdle = 16
	// maxWarm is how many may exist. More runs than that are in progress only
	// when most of them wait for the host, and those make do with single-use
	// machines, which are smaller and quicker to build.
	maxWarm = 128
)

// Runner runs programs. It is safe for concurrent use, starts no goroutine and
// needs no closing.
type Runner struct {
	limits    Limits
	functions []string

	// The pool is no sync.Pool, because that is emptied by the collector, and
	// a warm machine costs as much as thousands of runs.
	mu   sync.Mutex
	idle []*machine
	warm int // idle or running
}

// NewRunner returns a Runner whose scripts find the named functions in Env.
func NewRunner(limits Limits, functions []string) *Runner {
	return &Runner{limits: limits.withDefaults(), functions: slices.Clone(functions)}
}

// Run evaluates the libraries, then p as a block, and returns the value of its
// last expression. If ctx ends first, Run returns the cause.
func (r *Runner) Run(ctx context.Context, p *Program, libraries []*Program, host Host) (Result, error) {
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	patches := p.patches
	for _, library := range libraries {
		patches = patches || library.patches
	}
	if !patches {
		if m := r.take(); m != nil {
			defer r.release(m)
			return m.run(ctx, p, libraries, host)
		}
	}
	return newMachine(r.limits, r.functions).run(ctx, p, libraries, host)
}

// take returns a warm machine, or nil if there are too many.
func (r *Runner) take() *machine {
	r.mu.Lock()
	if last := len(r.idle) - 1; last >= 0 {
		m := r.idle[last]
		r.idle[last], r.idle = nil, r.idle[:last]
		r.mu.Unlock()
		return m
	}
	if r.warm == maxWarm {
		r.mu.Unlock()
		return nil
	}
	r.warm++
	r.mu.Unlock()
	return newWarmMachine(r.limits, r.functions)
}

func (r *Runner) release(m *machine) {
	reusable := m.reset()
	r.mu.Lock()
	defer r.mu.Unlock()
	if reusable && len(r.idle) < maxIdle {
		r.idle = append(r.idle, m)
	} else {
		r.warm--
	}
}
