package system

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestANodeThatCannotStartSaysWhyInOneLine(t *testing.T) {
	t.Parallel()
	running := harness.Spawn(t)
	locked := harness.NewProcess(t)
	locked.Dir = running.Dir
	newer := harness.NewProcess(t)
	harness.Check(t, os.WriteFile(filepath.Join(newer.Dir, "node.json"), []byte(`{"format": 99}`), 0o600))
	secretless := harness.NewProcess(t, "--cluster", harness.FreeAddress(t, "127.0.0.1"))
	secretless.Env = []string{"TROUPE_CLUSTER_SECRET="}

	for cause, p := range map[string]*harness.Process{
		"is locked by another troupe": locked,
		"has format 99":               newer,
		"needs TROUPE_CLUSTER_SECRET": secretless,
		"cannot listen for HTTP":      harness.NewProcess(t, "--http", strings.TrimPrefix(running.URL, "http://")),
		"cannot listen for MQTT":      harness.NewProcess(t, "--mqtt", strings.TrimPrefix(running.Broker, "tcp://")),
		"must be system, operator":    harness.NewProcess(t, "--anonymous", "admin"),
		"--join needs --cluster":      harness.NewProcess(t, "--join", "127.0.0.1:1"),
		`line 2: there is no setting fcts here; did you mean "facts"?`: harness.NewProcess(t, "--config", harness.WriteFile(t, "c.yaml", "limits:\n  fcts: 1\n")),
	} {
		refusesToStart(t, p, cause)
		harness.Equal(t, strings.Count(p.Log.String(), "\n"), 1)
	}
	entries, err := os.ReadDir(newer.Dir)
	harness.Check(t, err)
	harness.Equal(t, len(entries), 1)
	spread(running.Client, 1)
}

func TestTheFirstStartWritesASystemToken(t *testing.T) {
	t.Parallel()
	p := harness.NewProcess(t)
	p.Env = []string{"TROUPE_SYSTEM_TOKEN="}
	p.Start()
	p.Await()
	p.Fails(site(0), "rule_list", "", cluster.StatusUnauthorized, "not known")

	path := filepath.Join(p.Dir, "system.token")
	token, err := os.ReadFile(path)
	harness.Check(t, err)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the token's file is %v, %v", info.Mode(), err)
	}
	p.Token = strings.TrimSpace(string(token))
	device := p.As(`{"id": "lamp", "role": "device"}`)
	p.Kill()
	p.Start()
	p.Await()
	p.Call(site(0), "rule_list", "")
	device.Call(site(0), "ingest", `{"event": {}}`)

	p.Stop()
	files, err := filepath.Glob(filepath.Join(p.Dir, "db", "*"))
	harness.Check(t, err)
	var stored strings.Builder
	for _, file := range files {
		data, err := os.ReadFile(file)
		harness.Check(t, err)
		stored.Write(data)
	}
	if text := stored.String(); !strings.Contains(text, "lamp") || strings.Contains(text, device.Token) || strings.Contains(text, p.Token) {
		t.Error("the store should hold the token's id, and no token")
	}

	harness.Check(t, os.Truncate(path, 3))
	p.Start()
	harness.Eventually(t, "the node warns", func() bool { return strings.Contains(p.Log.String(), "may have been cut short") })
}

func TestSIGTERMAnswersWhatItHasTaken(t *testing.T) {
	called, proceed := make(chan struct{}), make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		close(called)
		<-proceed
	}))
	defer slow.Close()
	p := harness.Spawn(t)
	replies := make(chan harness.Reply, 1)
	go func() {
		replies <- p.Try(site(0), "eval", `{"code": "Env.get('`+slow.URL+`'); Env.AddFact('f', {n: 0})"}`)
	}()
	harness.Receive(t, called)
	p.Signal(syscall.SIGTERM)
	harness.Eventually(t, "the node is stopping", func() bool { return !p.Ready() })
	close(proceed)

	harness.Equal(t, harness.Receive(t, replies).Status, cluster.StatusSuccess)
	harness.Equal(t, p.Exit(), 0)
	p.Start()
	p.Await()
	wantSpread(t, p.Client, 1)
}
