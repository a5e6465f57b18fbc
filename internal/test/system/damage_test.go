package system

import (
	"bytes"
	"crypto/sha256"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// Every file meets every kind of damage in the tests of internal/kit/folder. These show what
// the binary makes of it.

// written returns what has been written to a file, without the zeros that may follow.
func written(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	harness.Check(t, err)
	return bytes.TrimRight(data, "\x00")
}

// largest returns the file of a folder that matches a pattern and holds the most.
func largest(t *testing.T, dir, pattern string) string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, pattern))
	if len(paths) == 0 {
		t.Fatalf("%s has no %s", dir, pattern)
	}
	return slices.MaxFunc(paths, func(a, b string) int { return len(written(t, a)) - len(written(t, b)) })
}

// flipBit changes a file in place, in the middle of what has been written to it.
func flipBit(t *testing.T, path string) {
	t.Helper()
	data := written(t, path)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	harness.Check(t, err)
	defer file.Close()
	_, err = file.WriteAt([]byte{data[len(data)/2] ^ 4}, int64(len(data)/2))
	harness.Check(t, err)
}

func digests(t *testing.T, dir string) map[string][sha256.Size]byte {
	t.Helper()
	all := make(map[string][sha256.Size]byte)
	harness.Check(t, filepath.WalkDir(dir, func(path string, file fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !file.IsDir() {
			data, err = os.ReadFile(path)
		}
		all[path] = sha256.Sum256(data)
		return err
	}))
	return all
}

// command runs one, which must exit with a code and say a text.
func command(t *testing.T, code int, text string, args ...string) {
	t.Helper()
	c := harness.Command(t, args...)
	output, _ := c.CombinedOutput() // the code says how it went
	if c.ProcessState.ExitCode() != code || !strings.Contains(string(output), text) {
		t.Errorf("troupe %s exited with %d and said %q; want %d and %q", args, c.ProcessState.ExitCode(), output, code, text)
	}
}

const damagedSites = 100

func TestADamagedLoneNodeRefusesToStartAndIsSalvaged(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	spread(p.Client, damagedSites)
	command(t, 1, "is locked by another troupe", "check", "--data", p.Dir)

	// What Badger leaves at a kill, and the label, are not needed.
	p.Kill()
	command(t, 0, "the data folder is whole", "check", "--data", p.Dir)
	for _, pattern := range []string{"db/*.mem", "db/*.vlog", "node.json"} {
		harness.Check(t, os.Truncate(largest(t, p.Dir, pattern), 0))
	}
	command(t, 1, "node.json is garbled", "check", "--data", p.Dir)
	p.Start()
	p.Await()
	wantSpread(t, p.Client, damagedSites)

	p.Stop()
	table := largest(t, p.Dir, "db/*.sst")
	flipBit(t, table)
	before := digests(t, p.Dir)
	command(t, 1, table+" fails a checksum", "check", "--data", p.Dir)
	refusesToStart(t, p, table+" fails a checksum; nothing was changed; restore a backup")
	damaged := p.Dir
	p.Dir = filepath.Join(t.TempDir(), "salvaged")
	command(t, 0, "nothing is missing", "salvage", "--data", damaged, "--into", p.Dir)
	harness.Equal(t, maps.Equal(digests(t, damaged), before), true)
	p.Start()
	p.Await()
	wantSpread(t, p.Client, damagedSites)

	// A log that is cut short has lost writes, and the salvage says from where on.
	spread(p.Client, 2*damagedSites)
	p.Kill()
	log := largest(t, p.Dir, "raft/*.log")
	harness.Check(t, os.Truncate(log, int64(len(written(t, log))/2)))
	refusesToStart(t, p, log+" is cut short")
	command(t, 0, `missing: any writes after entry`, "salvage", "--data", p.Dir, "--into", t.TempDir())
}

func TestDamageToARunningLoneNodeEndsIt(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	spread(p.Client, damagedSites)
	log := largest(t, p.Dir, "raft/*.log")
	flipBit(t, log)
	harness.Equal(t, p.Exit(), 1)
	if text := p.Log.String(); !strings.Contains(text, "troupe: the data folder is damaged: "+log) {
		t.Errorf("the node said: %s", text)
	}
}

// setAside counts the folders that a node has set aside.
func setAside(p *harness.Process) int {
	aside, _ := filepath.Glob(filepath.Join(p.Dir, "damaged-*"))
	return len(aside)
}

// damageAndRestart kills a member, harms a file that it cannot do without, and waits until
// it has set its folder aside.
func damageAndRestart(t *testing.T, p *harness.Process, random *rand.Rand, meanwhile func()) {
	t.Helper()
	p.Kill()
	path, before := largest(t, p.Dir, "raft/*.log"), setAside(p)
	if tables, _ := filepath.Glob(filepath.Join(p.Dir, "db", "*.sst")); len(tables) > 0 && random.IntN(2) == 0 {
		path = filepath.Join(p.Dir, "db", "MANIFEST") // a table may be one that the kill has left unfinished
	}
	switch random.IntN(3) {
	case 0:
		harness.Check(t, os.Truncate(path, 0))
	case 1:
		harness.Check(t, os.WriteFile(path, []byte("something else"), 0o600))
	default:
		flipBit(t, largest(t, p.Dir, "raft/*.log"))
	}
	meanwhile()
	p.Start()
	harness.Eventually(t, "the folder is set aside", func() bool { return setAside(p) > before })
}

// A damaged member that voted as before would join a member that is behind in electing it.
func TestADamagedMemberRefillsAndCastsNoVoteMeanwhile(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	damaged, whole, behind := c.Nodes[0], c.Nodes[1], c.Nodes[2] // the first has no --join
	behind.Stop()
	spread(whole.Client, damagedSites)
	whole.Kill()
	damaged.Kill()
	harness.Check(t, os.Remove(largest(t, damaged.Dir, "raft/*.log")))

	damaged.Start()
	behind.Start()
	harness.Eventually(t, "the node that is behind has given up", func() bool {
		return strings.Contains(behind.Try(site(0), "fact_get", `{"id": "f"}`).Body, "majority")
	})
	behind.Fails(site(0), "fact_get", `{"id": "f"}`, cluster.StatusUnavailable, "majority")
	whole.Start()
	c.Settle()
	harness.Equal(t, setAside(damaged), 1)
	wantSpread(t, damaged.Client, damagedSites)

	// Damage that a member meets while it runs is mended as well.
	flipBit(t, largest(t, behind.Dir, "raft/*.log"))
	harness.Eventually(t, "the folder is set aside", func() bool { return setAside(behind) == 1 })
	c.Settle()
	whole.Stop()
	wantSpread(t, behind.Client, damagedSites)
}
