//go:build unix

package line_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestAssemblyLine(t *testing.T) {
	dir := t.TempDir() // since the repair writes a file
	harness.Check(t, os.CopyFS(dir, os.DirFS(".")))
	p := harness.Spawn(t, dir)
	const want = `
ITEM                TYPES              accept  checksum  count  validate  approve  repair
files               folder             done    -         -      -         -        -
files/barn.csv      original,readings  -       done      done   done      done     -
files/dairy.csv     original,readings  -       done      done   failed    -        done
files/pump.csv      original,readings  -       done      done   done      done     -
repaired/dairy.csv  readings           -       done      done   done      done     -
`
	harness.Eventually(t, "three files are approved", func() bool { return strings.Count(p.Log.String(), "APPROVED") == 3 })
	harness.Eventually(t, "the line is at rest", func() bool {
		table, err := harness.Command(t, "items", "--data", p.Dir).Output()
		harness.Check(t, err)
		return "\n"+string(table) == want
	})
	for file, readings := range map[string]int{"files/barn.csv": 3, "repaired/dairy.csv": 4} {
		content, err := os.ReadFile(filepath.Join(dir, file))
		harness.Check(t, err)
		sum := sha256.Sum256(content)
		harness.Equal(t, strings.Contains(p.Log.String(), fmt.Sprintf("APPROVED %s: %d readings, SHA-256 %x", file, readings, sum[:6])), true)
	}

	// A restart applies the folder again, and undoes nothing.
	p.Call("robot/approve", "pause", "")
	p.Call("robot/repair", "delete", "")
	p.Stop()
	p.Start()
	p.Await()
	harness.Equal(t, p.Call("robot/approve", "describe", "").Get("paused"), "true")
	harness.Equal(t, p.Try("robot/repair", "describe", "").OK(), false)
}
