package folder

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Folder {
	t.Helper()
	f, err := Open(dir, Options{})
	check(t, err)
	t.Cleanup(func() { _ = f.Close() }) // it may be closed already
	return f
}

const factsPerEntry = 50

func fact(n int) (kv.Key, string) {
	return kv.Key{Table: "t", Owner: "o", Name: fmt.Sprintf("%05d", n)}, fmt.Sprint("fact ", n)
}

// commit does what Raft does with some entries of new facts.
func commit(t *testing.T, f *Folder, entries int) {
	t.Helper()
	for range entries {
		_, last := f.Log.Bounds()
		var b kv.Batch
		for i := range factsPerEntry {
			key, value := fact(int(last)*factsPerEntry + i)
			b.Put(key, []byte(value))
		}
		entry := &raft.Log{Index: last + 1, Term: 1, Data: state.Entry{Node: "n", Sequence: last + 1, Batches: [][]byte{kv.Encoded(&b)}}.Encode()}
		check(t, f.Log.Append(entry))
		_, _, err := f.State.Apply([]*raft.Log{entry}, nil)
		check(t, err)
	}
}

// facts counts them once the whole log is applied, and fails on a wrong one.
func facts(t *testing.T, f *Folder) (n int) {
	t.Helper()
	_, last := f.Log.Bounds()
	check(t, f.replay(last))
	check(t, f.State.Scan(kv.Key{Table: "t", Owner: "o"}, "", func(key kv.Key, value []byte) bool {
		if n++; strings.TrimLeft(key.Name, "0") != strings.TrimLeft(string(value), "fact 0") {
			t.Fatalf("fact %s is %q", key.Name, value)
		}
		return true
	}))
	return n
}

// files is a folder in memory.
type files map[string][]byte

// read leaves out the zeros that end Badger's large sparse files.
func read(t *testing.T, dir string) files {
	t.Helper()
	all := make(files)
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, file fs.DirEntry, err error) error {
		if err == nil && file.Type().IsRegular() {
			all[name], err = os.ReadFile(filepath.Join(dir, name))
			if len(all[name]) >= 256<<10 {
				all[name] = bytes.Clone(all[name][:min(len(all[name]), len(bytes.TrimRight(all[name], "\x00"))+32)])
			}
		}
		return err
	}))
	return all
}

func (all files) write(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for name, data := range all {
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

const acknowledged = 40 * factsPerEntry

// usedFolders returns a folder as a kill leaves it, and as a stop does. It has several
// tables and segments, and its log no longer has the first facts.
func usedFolders(t *testing.T) map[string]files {
	dir := t.TempDir()
	for range 3 {
		f := open(t, dir)
		check(t, f.ChangeIdentity(func(i *Identity) { i.Cluster = i.ID }))
		commit(t, f, 10)
		check(t, f.Close())
	}
	f := open(t, dir)
	check(t, f.NoteSnapshot(Snapshot{Index: 15, Term: 1}))
	f.Log.Release(15)
	check(t, f.Trim())
	if first, _ := f.Log.Bounds(); first == 1 {
		t.Fatal("the log was not trimmed")
	}
	commit(t, f, 5)
	facts(t, f) // which gives them to Badger
	commit(t, f, 5)
	killed := read(t, dir)
	check(t, f.Close())
	return map[string]files{"killed": killed, "stopped": read(t, dir)}
}

func flip(at func(size int) int) func([]byte) []byte {
	return func(data []byte) []byte {
		data = append([]byte{}, data...)
		if len(data) > 0 {
			data[at(max(len(bytes.TrimRight(data, "\x00")), 1))] ^= 0x10
		}
		return data
	}
}

// harms return nil to remove a file.
var harms = map[string]func([]byte) []byte{
	"flipped first":  flip(func(int) int { return 0 }),
	"flipped midway": flip(func(size int) int { return size / 2 }),
	"flipped last":   flip(func(size int) int { return size - 1 }),
	"cut in half":    func(data []byte) []byte { return data[:len(data)/2] },
	"cut by a byte":  func(data []byte) []byte { return data[:max(len(bytes.TrimRight(data, "\x00"))-1, 0)] },
	"zeroed":         func(data []byte) []byte { return make([]byte, len(data)) },
	"emptied":        func([]byte) []byte { return []byte{} },
	"removed":        func([]byte) []byte { return nil },
}

func (all files) harmed(name string, harm func([]byte) []byte) files {
	all = maps.Clone(all)
	if all[name] = harm(all[name]); all[name] == nil {
		delete(all, name)
	}
	return all
}

func TestWithAnyFileDamagedAFolderHasEverythingOrIsRefusedUnchanged(t *testing.T) {
	for after, whole := range usedFolders(t) {
		for name := range whole {
			t.Run(after+"/"+name, func(t *testing.T) {
				t.Parallel()
				for harm, do := range harms {
					t.Run(harm, func(t *testing.T) { openHarmed(t, whole.harmed(name, do), name) })
				}
			})
		}
	}
}

func openHarmed(t *testing.T, harmed files, name string) {
	dir := harmed.write(t)
	report, checkErr := Check(dir)
	f, err := Open(dir, Options{})
	if (err != nil) != (checkErr != nil || len(report.Damage) > 0) {
		t.Errorf("a start gives %v, and a check %v, %v", err, report.Damage, checkErr)
	}
	if err == nil {
		defer f.Close()
		if n := facts(t, f); n != acknowledged || f.Identity().Cluster != f.Identity().ID {
			t.Errorf("it opens as %+v with %d facts", f.Identity(), n)
		}
		return
	}
	if !strings.Contains(err.Error(), filepath.Base(name)) || !strings.Contains(err.Error(), "troupe salvage") {
		t.Errorf("the refusal is: %v", err)
	}

	into := t.TempDir()
	missing, err := Salvage(dir, into)
	check(t, err)
	if !maps.EqualFunc(read(t, dir), harmed, bytes.Equal) {
		t.Error("the folder has changed")
	}
	admitted := missing.Tables != nil || missing.Gaps != nil || missing.After != nil
	if n := facts(t, open(t, into)); n < acknowledged && !admitted || n < acknowledged/2 {
		t.Errorf("a salvage has %d facts, and says that it lacks %+v", n, missing)
	}
}

func TestADamagedMemberSetsItsFolderAsideAndBecomesANewcomer(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir)
	commit(t, f, 3)
	check(t, f.ChangeIdentity(func(i *Identity) { i.Cluster, i.Peers = i.ID, []string{"b:7000", "c:7000"} }))
	old := f.Identity()
	check(t, f.Close())
	check(t, os.Remove(filepath.Join(logPath(dir), "00000001.log")))

	_, err := Open(dir, Options{})
	if _, damaged := errors.AsType[*kv.Damage](err); !damaged {
		t.Fatalf("without a network: %v", err)
	}
	for range 2 { // it is still a newcomer after a restart
		f, err = Open(dir, Options{Networked: true})
		check(t, err)
		now := f.Identity()
		if now.ID == old.ID || now.ID[:NameLength] != old.ID[:NameLength] || now.Cluster != "" || len(now.Peers) != 2 || facts(t, f) != 0 {
			t.Errorf("%+v has become %+v", old, now)
		}
		check(t, f.Close())
	}
	aside, _ := filepath.Glob(filepath.Join(dir, "damaged-*"))
	into := t.TempDir()
	_, err = Salvage(aside[0], into)
	if check(t, err); len(aside) != 1 || facts(t, open(t, into)) != 3*factsPerEntry {
		t.Errorf("%v does not have the facts", aside)
	}
}

func TestADumpThatWasReceivedIsInstalledAfterACrash(t *testing.T) {
	leader, dir := open(t, t.TempDir()), t.TempDir()
	commit(t, leader, 9)
	follower := open(t, dir)
	commit(t, follower, 2)
	dump, err := follower.Scratch()
	check(t, err)
	check(t, leader.State.Dump(dump))
	check(t, follower.Receive(Snapshot{Index: 8, Term: 1}, dump))

	killed := read(t, dir)
	if n := facts(t, open(t, killed.write(t))); n != 9*factsPerEntry {
		t.Errorf("%d facts", n)
	}
	for harm, do := range harms {
		if _, err := Open(killed.harmed("raft/8.dump", do).write(t), Options{}); err == nil || !strings.Contains(err.Error(), "8.dump") {
			t.Errorf("with the dump %s: %v", harm, err)
		}
	}
}

func TestALogThatRaftStillReadsIsNeededThoughTheTablesHaveIt(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		f := open(t, dir)
		commit(t, f, 1)
		check(t, f.Close())
	}
	check(t, os.Remove(filepath.Join(logPath(dir), "00000001.log")))
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "00000001.log is missing") {
		t.Errorf("a start gives %v", err)
	}
}

func TestSalvageTakesFromTheLogWhatALostTableHad(t *testing.T) {
	into := t.TempDir()
	missing, err := Salvage(usedFolders(t)["stopped"].harmed("db/000003.sst", harms["removed"]).write(t), into)
	check(t, err)
	if n := facts(t, open(t, into)); n != acknowledged || missing.Tables != nil {
		t.Errorf("it has %d facts, and says that it lacks %+v", n, missing.Tables)
	}
}

func TestOnlyARealNewerFormatIsRefused(t *testing.T) {
	whole := usedFolders(t)["stopped"]
	flipped := whole.harmed("node.json", func(data []byte) []byte { return bytes.Replace(data, []byte(":2,"), []byte(":3,"), 1) })
	open(t, flipped.write(t))
	newer := whole.harmed("node.json", func([]byte) []byte { return []byte(`{"format":3,"id":"a"}`) })
	if _, err := Open(newer.write(t), Options{}); err == nil || !strings.Contains(err.Error(), "use a newer troupe") {
		t.Errorf("a start gives %v", err)
	}
}

func TestAFirstStartThatWasKilledLeavesNoDamage(t *testing.T) {
	dir := t.TempDir()
	log, err := newLog(dir, map[string][]byte{identityName: encode(Identity{ID: "a", Incarnation: 1})})
	check(t, errors.Join(err, log.Close()))
	if report, err := Check(dir); err != nil || len(report.Damage)+len(report.Mendable) > 0 {
		t.Errorf("%+v, %v", report, err)
	}
}
