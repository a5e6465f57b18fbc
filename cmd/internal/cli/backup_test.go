package cli

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestBackupAndRestore(t *testing.T) {
	n := harness.Start(t, "")
	n.Call("location/home", "fact_add", `{"id": "a", "fact": {"kept": true}}`)
	file := filepath.Join(t.TempDir(), "backup")
	at(t, n.URL).ok("backup", file)
	info, err := os.Stat(file)
	harness.Check(t, err)
	harness.Equal(t, info.Mode().Perm(), 0o600)

	garbled := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "no backup") }))
	defer garbled.Close()
	at(t, garbled.URL).fails("cannot save", "backup", file)
	at(t, n.URL).fails("regular file", "backup", filepath.Dir(file))
	at(t, n.Broker).fails("http://", "backup", file)
	left, err := os.ReadDir(filepath.Dir(file))
	harness.Check(t, err)
	harness.Equal(t, len(left), 1)

	sh := shell{t: t}
	sh.fails("not empty", "restore", file, "--data", n.Config.Data)
	n.Stop()
	n.Config.Data = filepath.Join(filepath.Dir(file), "restored")
	sh.ok("restore", file, "--data", n.Config.Data)
	n.Restart()
	n.Call("location/home", "fact_get", `{"id": "a"}`)
	n.Stop()
}
