package folder

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
)

// refillable reports whether other nodes are known to have what the folder had.
func (i *inspection) refillable(options Options) bool {
	founded := i.identity.ID != "" && i.identity.Cluster == i.identity.ID
	return options.Networked && (len(i.identity.Peers) > 0 || options.Joining && !founded)
}

// setAside moves a member's damaged data into a folder of its own, and leaves the label of
// a newcomer that knows where the others are.
//
// The newcomer has a new id. Under the old one it would vote as if it had all that it once
// acknowledged, and could so elect a leader that lacks a write. The id begins as the old
// one did, because that is the node's name unless it was given one.
func (i *inspection) setAside(log *zap.Logger) error {
	aside, err := os.MkdirTemp(i.dir, time.Now().UTC().Format("damaged-20060102-150405-"))
	if err != nil {
		return err
	}
	// After a crash in between, the label is still the old one, and the folder is set aside again.
	if label, err := os.ReadFile(labelPath(i.dir)); err == nil {
		if err := durable.WriteFile(labelPath(aside), label); err != nil {
			return err
		}
	}
	for _, path := range []string{logPath(i.dir), statePath(i.dir), format1SnapshotsPath(i.dir)} {
		if err := durable.Rename(path, filepath.Join(aside, filepath.Base(path))); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	log.Error("the data folder is damaged; this node has set it aside, and gets the data again from the others",
		zap.Error(i.Damage[0]), zap.String("set_aside", aside))
	kept := i.identity.ID[:min(len(i.identity.ID), NameLength)]
	return writeLabel(i.dir, Identity{ID: kept + newID()[len(kept):], Peers: i.identity.Peers})
}

// NameLength is how much of a node's id goes into its default name.
const NameLength = 4
