package project

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
)

// A cluster may run several projects, beside what was started by hand. So that
// pruning takes only what is a project's own, each has a ledger of the parts that
// it has declared, such as "robot/ocr". It is in the storage of the system
// caller, and other callers have none.
type ledger struct {
	key   string
	parts []string
	// closed says that the caller cannot have one.
	closed bool
}

const (
	storageService = "service/storage"
	ledgerPrefix   = "project/"
)

func readLedger(ctx context.Context, c Caller, key string) (*ledger, error) {
	var stored struct{ Value []string }
	err := c.Call(ctx, storageService, "get", map[string]string{"key": key}, &stored)
	if cluster.StatusOf(err) == cluster.StatusUnauthorized {
		return &ledger{closed: true}, nil
	}
	return &ledger{key: key, parts: stored.Value}, err
}

func (l *ledger) write(ctx context.Context, c Caller, parts []string) error {
	slices.Sort(parts)
	if parts = slices.Compact(parts); l.closed || slices.Equal(parts, l.parts) {
		return nil
	}
	if err := c.Call(ctx, storageService, "set", map[string]any{"key": l.key, "value": parts}, nil); err != nil {
		return fmt.Errorf("cannot note what the project declares; a very large one must be split: %w", err)
	}
	l.parts = parts
	return nil
}

// orphans returns the parts that p has declared, and no project does now.
func (l *ledger) orphans(ctx context.Context, c Caller, p *Project) ([]string, error) {
	orphans := slices.DeleteFunc(slices.Clone(l.parts), func(part string) bool { return p.parts[part] })
	if len(orphans) == 0 {
		return orphans, nil
	}
	for key, err := range ledgerKeys(ctx, c) {
		if err != nil {
			return nil, err
		}
		if key == l.key {
			continue
		}
		other, err := readLedger(ctx, c, key)
		if err != nil {
			return nil, err
		}
		orphans = slices.DeleteFunc(orphans, func(part string) bool {
			_, moved := slices.BinarySearch(other.parts, part)
			return moved
		})
	}
	return orphans, nil
}

// settle retires the orphans, and keeps on the books those that still work.
func (l *ledger) settle(ctx context.Context, c Caller, p *Project, o Options) (changes []Change, _ error) {
	orphans, err := l.orphans(ctx, c, p)
	if err != nil {
		return nil, err
	}
	kept := slices.Collect(maps.Keys(p.parts))
	for _, part := range slices.Backward(orphans) { // robots first, since they call the others
		made, retired, err := retire(ctx, c, o, part)
		if changes = append(changes, made...); err != nil {
			return changes, err
		}
		if !retired {
			kept = append(kept, part)
		}
	}
	if o.DryRun {
		return changes, nil
	}
	return changes, l.write(ctx, c, kept)
}

// ledgerKeys yields the key of each project's ledger.
func ledgerKeys(ctx context.Context, c Caller) iter.Seq2[string, error] {
	return page.All(func(after string) ([]string, string, error) {
		var answer struct {
			Keys []string
			Next string
		}
		err := c.Call(ctx, storageService, "keys", map[string]string{"prefix": ledgerPrefix, "after": after}, &answer)
		return answer.Keys, answer.Next, err
	})
}
