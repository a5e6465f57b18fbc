package folder

import (
	"errors"
	"fmt"
	"os"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/folder/wal"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Report is what a data folder was found to hold.
type Report struct {
	// Format is zero for a folder that no node has used.
	Format int
	// Damage is what keeps a node from starting on the folder.
	Damage []*kv.Damage
	// Mendable is damage to files that a start writes again, without any loss.
	Mendable []*kv.Damage
	// Member says that the node is known to have had peers.
	Member bool
	// Keys counts those in the tables, and Entries those in the log.
	Keys, Entries int
}

// Check reads the folder of a stopped node whole, as a start does, and changes nothing.
func Check(dir string) (Report, error) {
	i, unlock, err := inspectStopped(dir)
	if err != nil {
		return Report{}, err
	}
	return i.Report, unlock()
}

// inspectStopped locks and inspects a folder that a node must have used.
func inspectStopped(dir string) (i *inspection, unlock func() error, err error) {
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return nil, nil, fmt.Errorf("%s is not a data folder", dir)
	}
	if unlock, err = lock(dir); err != nil {
		return nil, nil, err
	}
	if i, err = inspect(dir); err == nil && i.Format == 0 {
		err = fmt.Errorf("%s is not a data folder", dir)
	}
	if err != nil {
		return nil, nil, errors.Join(err, unlock())
	}
	return i, unlock, nil
}

// inspection is a Report with what Open needs of it.
type inspection struct {
	Report
	dir        string
	identity   Identity
	log        *wal.Contents
	checkpoint Checkpoint
}

// inspect returns an error where it cannot tell whether there is damage.
func inspect(dir string) (*inspection, error) {
	l, badLabel, err := readLabel(dir)
	if err != nil {
		return nil, err
	}
	i := &inspection{Report: Report{Format: l.Format}, dir: dir, identity: l.Identity}
	if l.Format == 1 {
		err = i.inspectFormat1()
	} else {
		err = i.inspectCurrent(badLabel)
	}
	i.Member = len(i.identity.Peers) > 0 || i.identity.Cluster != i.identity.ID
	for _, damage := range append(i.Damage, i.Mendable...) {
		if !damage.Certain() {
			return nil, errors.New(damage.Error())
		}
	}
	return i, err
}

func (i *inspection) inspectCurrent(badLabel *kv.Damage) (err error) {
	if i.log, err = wal.Scan(logPath(i.dir)); err != nil {
		return err
	}
	if i.log.Empty() {
		return i.inspectWithoutLog(badLabel)
	}
	i.Format, i.Damage = format, i.log.Damage
	if data := i.log.Value(identityName); data != nil && (len(i.Damage) == 0 || badLabel != nil) {
		i.identity = Identity{}
		err = json.Unmarshal(data, &i.identity)
	}
	if data := i.log.Value(checkpointName); data != nil {
		err = errors.Join(err, json.Unmarshal(data, &i.checkpoint))
	}
	if err != nil {
		return err
	}
	first, last := i.log.Bounds()
	for _, damage := range []*kv.Damage{badLabel, i.log.BadEnd} {
		if damage != nil && (last > 0 || i.identity.Cluster != "") { // or a first start has yet to write it
			i.Mendable = append(i.Mendable, damage)
		}
	}
	applied, err := i.inspectState()
	if i.Entries = int(last - first + min(last, 1)); len(i.Damage) > 0 {
		return err
	}
	if index, lacks := i.lacksEntry(applied); lacks {
		i.Damage = append(i.Damage, kv.Damaged(i.log.EarlierFile(), "is missing: the log lacks entry %d", index))
	}
	return err
}

// lacksEntry looks for the entries after the state, which a start replays, and for those after
// the snapshot, in which Raft looks for its members.
func (i *inspection) lacksEntry(applied uint64) (index uint64, lacks bool) {
	first, last := i.log.Bounds()
	next := min(max(applied, i.checkpoint.Base), i.checkpoint.Index) + 1
	return next, first > next || last < next && i.checkpoint.Index >= next
}

// inspectWithoutLog tells a new folder from one that has lost its log. A first start makes
// the log before all else, but for the label of a member that is to be refilled.
func (i *inspection) inspectWithoutLog(badLabel *kv.Damage) error {
	files, err := os.ReadDir(statePath(i.dir))
	switch {
	case len(files) == 0 && badLabel != nil:
		if errors.Is(err, os.ErrNotExist) {
			return nil
		}
		return err
	case len(files) == 0 && i.identity.Cluster == "":
	case badLabel != nil:
		i.Format, i.Damage = format, append(i.Damage, badLabel)
		if _, err := os.Stat(format1SnapshotsPath(i.dir)); err == nil {
			i.Format = 1
		}
	default:
		i.Damage = append(i.Damage, kv.Damaged(logPath(i.dir), "is missing or empty"))
	}
	return nil
}

// inspectState reads the tables, or the dump that is to replace them.
func (i *inspection) inspectState() (applied uint64, _ error) {
	if !i.checkpoint.Installing {
		found, err := state.Inspect(statePath(i.dir), i.checkpoint.Flushed)
		i.Keys, i.Damage = found.Keys, append(i.Damage, found.Damage...)
		return found.Applied, err
	}
	path := dumpPath(i.dir, i.checkpoint.Base)
	dump, err := os.Open(path)
	if err != nil {
		i.Damage = append(i.Damage, kv.Unreadable(path, err))
		return 0, nil
	}
	defer dump.Close()
	if applied, err = state.CheckDump(dump); err != nil {
		i.Damage = append(i.Damage, kv.Damaged(path, "is garbled or cut short"))
	}
	return applied, nil
}

// refusal is why a node does not start on a damaged folder, and what to do about it.
func (i *inspection) refusal() error {
	more := ""
	if len(i.Damage) > 1 {
		more = fmt.Sprintf(" (troupe check finds %d more)", len(i.Damage)-1)
	}

	return fmt.Errorf("the data folder is damaged: %w%s; nothing was changed; %s", i.Damage[0], more, i.Advice(i.dir))
}

// Advice says what to do about the Damage of a folder.
func (r Report) Advice(dir string) string {
	switch {
	case r.Member:
		return "start the node with --cluster and --join, and it gets the data again from the other members"
	case r.Format == 1:
		return "restore a backup with troupe restore"
	}
	return fmt.Sprintf("restore a backup with troupe restore, or save what is left with: troupe salvage --data %s --into NEW_DIR", dir)
}
