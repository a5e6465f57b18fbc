package folder

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Salvaged is what a salvage could not save. It is zero if nothing is missing.
type Salvaged struct {
	// Tables is nil if the tables, or the log in their place, gave all that they had.
	Tables *state.Loss
	// Gaps are the entries that are missing from the middle of the log.
	Gaps []Gap
	// After is the last entry that was saved, if later ones may be missing; else nil.
	After *Landmark
	// Refused counts the writes that were left out because what they expected was lost.
	Refused int
}

// Gap lies between two entries that were saved.
type Gap struct{ After, Before Landmark }

// Landmark is an entry, with a key that it wrote by which a person may know it.
type Landmark struct {
	Index uint64
	Key   kv.Key
}

// Salvage makes a new data folder, that of a cluster of one, of all that can be read of a
// damaged one. It does not change the damaged one.
func Salvage(dir, into string) (missing Salvaged, _ error) {
	if err := mustBeEmpty(into, "salvage"); err != nil {
		return missing, err
	}
	i, unlock, err := inspectStopped(dir)
	if err != nil {
		return missing, err
	}
	if i.Format == 1 {
		return missing, errors.Join(fmt.Errorf("the data folder %s has format 1, in which nothing shows what is missing; restore a backup", dir), unlock())
	}
	err = found(into, func(s *state.State) (index uint64, err error) {
		if missing.Tables, err = i.salvageState(s); err == nil {
			index, err = i.salvageLog(s, &missing)
		}
		return index, err
	})
	return missing, errors.Join(err, unlock())
}

// salvageState fills a state with what the log goes on from.
func (i *inspection) salvageState(s *state.State) (*state.Loss, error) {
	first, last := i.log.Bounds()
	if i.checkpoint.Base == 0 && !i.checkpoint.Installing && first == 1 && len(i.log.Damage) == 0 && last >= i.checkpoint.Flushed {
		return nil, nil // the log has everything
	}
	if i.checkpoint.Installing {
		dump, err := os.Open(dumpPath(i.dir, i.checkpoint.Base))
		if err != nil {
			return nil, fmt.Errorf("the node was installing a dump, without which there is nothing to save: %w", err)
		}
		defer dump.Close()
		return nil, s.Restore(dump)
	}
	loss, whole, err := s.Salvage(statePath(i.dir))
	if err == nil && !whole {
		loss.Recalled, err = s.Recall(func(visit func(*raft.Log) error) error { return i.log.Each(i.checkpoint.Base, visit) })
		loss.Records, whole = s.Lacks(loss)
	}
	// The entries before Base are in no log, so the tables must have them.
	applied, _ := s.Position()
	if whole && (applied >= i.checkpoint.Flushed || applied >= i.checkpoint.Base) || applied+i.checkpoint.Flushed+i.checkpoint.Base == 0 {
		return nil, err
	}
	return &loss, err
}

// salvageLog applies the entries that the state lacks, and returns the highest index.
func (i *inspection) salvageLog(s *state.State, missing *Salvaged) (uint64, error) {
	applied, _ := s.Position()
	previous := Landmark{Index: max(applied, i.checkpoint.Base)}
	err := i.log.Each(previous.Index, func(e *raft.Log) error {
		receipts, changes, err := s.Apply([]*raft.Log{e}, func(string) bool { return true })
		here := Landmark{Index: e.Index, Key: previous.Key}
		if len(changes) > 0 {
			here.Key = changes[len(changes)-1].Key
		}
		if e.Index > previous.Index+1 {
			missing.Gaps = append(missing.Gaps, Gap{previous, here})
		}
		if err == nil && (missing.Tables != nil || missing.Gaps != nil) {
			missing.Refused += len(slices.DeleteFunc(receipts[0].Refused, func(refused byte) bool { return refused == 0 }))
		}
		previous = here
		return err
	})
	if i.log.LostEnd || i.log.Empty() {
		missing.After = &previous
	}
	return max(previous.Index, i.checkpoint.Index, i.checkpoint.Flushed, 1), err
}
