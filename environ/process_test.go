//go:build linux

package environ_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// family returns a probe that first starts a child, and a daemon that leaves its
// session and its parent. members waits for their process ids.
func family(t *testing.T) (script string, members func() []int) {
	t.Helper()
	script = shellScript(t, `sleep 600 & child=$!; (setsid sh -c "echo $child \$\$ $$ > pids.new; mv pids.new pids; exec sleep 600" &)`)
	file := filepath.Join(filepath.Dir(script), "pids")
	return script, func() (pids []int) {
		t.Helper()
		harness.Eventually(t, "the family is whole", func() bool {
			text, _ := os.ReadFile(file)
			for field := range strings.FieldsSeq(string(text)) {
				pid, _ := strconv.Atoi(field)
				pids = append(pids, pid)
			}
			return len(pids) > 0
		})
		harness.Check(t, os.Remove(file))
		for _, pid := range pids {
			harness.Equal(t, alive(pid), true)
		}
		return pids
	}
}

func awaitDeaths(t *testing.T, pids ...int) {
	t.Helper()
	for _, pid := range pids {
		harness.Eventually(t, fmt.Sprint("the process ", pid, " is gone"), func() bool { return !alive(pid) })
	}
}

func parentOf(t *testing.T, pid int) int {
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprint("/proc/", pid, "/stat"))
	harness.Check(t, err)
	parent, err := strconv.Atoi(strings.Fields(string(stat))[3])
	harness.Check(t, err)
	return parent
}

func TestNoDescendantOutlivesItsAktorOrItsNode(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	script, members := family(t)
	p.Call(service, "aktor_start", spec("family", script))
	pids := members()
	harness.Equal(t, stateOf(p.Client, "family").PID, pids[2])
	harness.Check(t, syscall.Kill(pids[2], syscall.SIGKILL))
	contains(t, awaitOnline(t, p.Client, "family", 1).LastError, "signal 9")
	awaitDeaths(t, pids...)

	pids = members()
	harness.Check(t, syscall.Kill(parentOf(t, pids[2]), syscall.SIGKILL))
	awaitDeaths(t, pids...)

	pids = members()
	p.Call(service, "aktor_stop", only("family"))
	for _, pid := range pids {
		harness.Equal(t, alive(pid), false)
	}

	p.Call(service, "aktor_start", only("family"))
	for _, id := range []string{"script", "stopped"} {
		p.Call(service, "aktor_start", spec(id, javaScript))
	}
	p.Call(service, "aktor_stop", only("stopped"))
	total(p.Client, "script", 2)
	total(p.Client, "family", 3)
	pids = append(members(), stateOf(p.Client, "script").PID)
	p.Kill()
	awaitDeaths(t, pids...)

	p.Start()
	p.Await()
	harness.Equal(t, total(p.Client, "script", 0)+total(p.Client, "family", 0)+stateOf(p.Client, "stopped").State, "23stopped")
	awaitOnline(t, p.Client, "family", 0)
}

func TestANodeEndsWhatItLeftWhenKilledWithItsWarden(t *testing.T) {
	t.Parallel()
	start := func() (*harness.Process, []int) {
		p := harness.Spawn(t)
		script, members := family(t)
		p.Call(service, "aktor_start", spec("family", script))
		return p, members()
	}
	p, pids := start()
	_, others := start()
	harness.Check(t, syscall.Kill(p.PID(), syscall.SIGSTOP)) // so that it cannot clean up
	harness.Eventually(t, "the node has stopped", func() bool { return stopped(p.PID()) })
	harness.Check(t, syscall.Kill(parentOf(t, pids[2]), syscall.SIGKILL))
	p.Kill()
	awaitDeaths(t, pids[2])
	harness.Equal(t, alive(pids[1]), true)

	p.Start()
	p.Await()
	awaitDeaths(t, pids...)
	for _, pid := range others {
		harness.Equal(t, alive(pid), true)
	}
}

// stopped reports whether all threads of a process are.
func stopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprint("/proc/", pid, "/task/*/stat"))
	return !slices.ContainsFunc(threads, func(path string) bool {
		stat, _ := os.ReadFile(path)
		return !strings.Contains(string(stat), ") T ")
	})
}

func TestAProcessInheritsNoSecret(t *testing.T) {
	t.Parallel()
	p := harness.NewProcess(t, "--config", harness.WriteFile(t, "c.yaml", "environ: {inherit: [DISPLAY, TROUPE_SYSTEM_TOKEN]}"))
	p.Env = []string{"CLOUD_KEY=secret", "DISPLAY=:7"}
	p.Start()
	p.Await()
	p.Call(service, "aktor_start", spec("a", executable, `"env": {"MODE": "$HOME; x"}, "config": {"version": "v"}`))
	p.Call(service, "aktor_start", spec("b", javaScript))
	env := p.Call("a", "environment", "").Get("env")
	for _, want := range []string{`"TROUPE_ID=a"`, `"TROUPE_TOKEN=`, `"TROUPE_MQTT=` + p.Broker, `"TROUPE_CONFIG={\"version\":\"v\"}"`, `"MODE=$HOME; x"`, `"DISPLAY=:7"`, `"PATH=`} {
		contains(t, env, want)
	}
	container, err := os.ReadFile(fmt.Sprint("/proc/", stateOf(p.Client, "b").PID, "/environ"))
	harness.Check(t, err)
	for _, secret := range []string{harness.Token, harness.Secret, "CLOUD_KEY"} {
		harness.Equal(t, strings.Contains(env+string(container), secret), false)
	}
}

func TestAProcessThatFreezesMissesItsHeartbeats(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	n.Call(service, "aktor_start", spec("a", executable, `"heartbeat": 400`))
	pid := stateOf(n.Client, "a").PID
	harness.Check(t, syscall.Kill(pid, syscall.SIGSTOP))
	contains(t, awaitOnline(t, n.Client, "a", 1).LastError, "missed 3 status heartbeats")
	harness.Equal(t, alive(pid), false)
}

func TestAProcessHasAMemoryLimit(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	greedy := shellScript(t, `(until [ -e go ]; do sleep 0.02; done; rm go; head -c 600M /dev/zero | tail | sleep 600) &`)
	n.Call(service, "aktor_start", spec("a", greedy, `"memory": "300MiB"`))
	harness.Check(t, os.WriteFile(filepath.Join(filepath.Dir(greedy), "go"), nil, 0o600))
	contains(t, awaitOnline(t, n.Client, "a", 1).LastError, "past its memory limit of 300 MiB")
}

func TestAStopAsksThenSignalsThenKills(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	// The process is a shell that will not end, and the test is its MQTT client.
	stubborn := shellScript(t, `trap 'echo terminated' TERM; echo ready; while :; do sleep 0.05; done 2>/dev/null`)
	started := make(chan harness.Reply)
	go func() { started <- n.Try(service, "aktor_start", spec("a", stubborn, `"token": "its-token"`)) }()
	harness.Eventually(t, "it runs", func() bool { return strings.Contains(n.Try(service, "aktor_logs", only("a")).Body, "ready") })
	own := n.Client
	own.ID, own.Token = "a", "its-token"
	m := own.Connect().Listen("a/:request/stop")
	m.Send("a/:event/status", `{"params": {"status": "status.online"}}`)
	harness.Equal(t, harness.Receive(t, started).Get("aktor", "status"), `"status.online"`)
	n.Fails("a", "dance", "", cluster.StatusNotFound, "does not subscribe to a/:request/dance")

	pid := stateOf(n.Client, "a").PID
	n.Call(service, "aktor_stop", only("a"))
	topic, request := m.Next()
	harness.Equal(t, topic+harness.Get(request, "header", "from")+harness.Get(request, "params"), `a/:request/stop"service/environ"{"timeout":1600}`)
	contains(t, n.Call(service, "aktor_logs", only("a")).Body, "terminated")
	harness.Equal(t, alive(pid), false)
	harness.Equal(t, harness.Receive(t, m.Lost) != nil, true)
}
