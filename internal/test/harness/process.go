package harness

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/environ"
)

// Secret is the cluster secret of every node that the harness starts.
const Secret = "test-cluster-secret"

// binaries is a folder that only a build makes, since a test binary that runs as
// an aktor is killed before it can tidy up.
var binaries string

// Main is the TestMain of a package whose tests use the binary, or host aktors.
func Main(m *testing.M) {
	environ.ServeChild()
	binaries = filepath.Join(os.TempDir(), "troupe-test-"+rand.Text())
	code := m.Run()
	_ = os.RemoveAll(binaries) // the system clears its temporary files too
	os.Exit(code)
}

// build uses the race detector if the tests do.
var build = sync.OnceValues(func() (string, error) {
	if binaries == "" {
		return "", errors.New("the package's TestMain must call harness.Main")
	}
	path := filepath.Join(binaries, "troupe")
	args := []string{"build", "-ldflags=-w", "-o", path} // which links in half the time
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	output, err := exec.CommandContext(context.Background(), "go", append(args, "github.com/troupe-run/troupe/cmd/troupe")...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, nil
})

// Command returns a command of the built binary, with the harness's token and
// secret in its environment. It is killed when the test ends.
func Command(tb testing.TB, args ...string) *exec.Cmd {
	tb.Helper()
	path, err := build()
	Check(tb, err)
	return commandOf(tb, path, args)
}

func commandOf(tb testing.TB, path string, args []string) *exec.Cmd {
	command := exec.CommandContext(tb.Context(), path, args...)
	command.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "TROUPE_") })
	command.Env = append(command.Env, "TROUPE_SYSTEM_TOKEN="+Token, "TROUPE_CLUSTER_SECRET="+Secret, "GORACE=atexit_sleep_ms=0")
	return command
}

// Process is a node that runs as the built binary, and a client of it with the
// system token.
type Process struct {
	Client
	Dir string
	// Binary, if it is not empty, is run in place of the built one.
	Binary string
	// Args follow "run", and Env adds to the environment. Both may be changed
	// between runs.
	Args, Env []string
	// OpenFiles, if it is not zero, is its limit on descriptors.
	OpenFiles int
	// Log has the output of all its runs.
	Log *Output

	command *exec.Cmd
	exited  chan struct{}
}

// NewProcess returns a node with a folder and ports of its own, not yet started.
func NewProcess(tb testing.TB, args ...string) *Process {
	tb.Helper()
	httpAddress, mqttAddress := FreeAddress(tb, "127.0.0.1"), FreeAddress(tb, "127.0.0.1")
	p := &Process{Client: newClient(tb, httpAddress, mqttAddress), Dir: tb.TempDir(), Log: new(Output)}
	p.Args = append([]string{"--http", httpAddress, "--mqtt", mqttAddress}, args...)
	tb.Cleanup(func() {
		if p.exited != nil {
			<-p.exited
		}
		if log := p.Log.String(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic:") || strings.Contains(log, "an actor crashed") {
			tb.Error("the node had a race or a panic")
		}
		if tb.Failed() {
			tb.Logf("the log of %s:\n%s", p.Args, p.Log)
		}
	})
	return p
}

// Spawn starts a node, and waits until it is ready.
func Spawn(tb testing.TB, args ...string) *Process {
	tb.Helper()
	p := NewProcess(tb, args...)
	p.Start()
	p.Await()
	return p
}

// Start starts the process, and does not wait.
func (p *Process) Start() {
	p.tb.Helper()
	if p.Binary == "" {
		p.Binary = Command(p.tb).Path
	}
	line := append([]string{p.Binary, "run", "--data", p.Dir}, p.Args...)
	if p.OpenFiles != 0 {
		line = append([]string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, p.OpenFiles), "sh"}, line...)
	}
	command, exited := commandOf(p.tb, line[0], line[1:]), make(chan struct{})
	command.Env, command.Stdout, command.Stderr = append(command.Env, p.Env...), p.Log, p.Log
	Check(p.tb, command.Start())
	p.command, p.exited = command, exited
	go func() {
		_ = command.Wait() // Exit has the code
		close(exited)
	}()
}

// Await waits until the node is ready.
func (p *Process) Await() {
	p.tb.Helper()
	Eventually(p.tb, "the node is ready", func() bool {
		select {
		case <-p.exited:
			p.tb.Fatal("the node has exited")
		default:
		}
		return p.Ready()
	})
}

// PID returns the id of the running process.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal signals the process.
func (p *Process) Signal(signal os.Signal) {
	p.tb.Helper()
	Check(p.tb, p.command.Process.Signal(signal))
}

// Exit waits until the process has ended, and returns its exit code.
func (p *Process) Exit() int {
	p.tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Signal(syscall.SIGQUIT) // for the stacks, in its log
		<-p.exited
		p.tb.Fatal("the node did not exit")
	}
	return p.command.ProcessState.ExitCode()
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.tb.Helper()
	p.Signal(os.Kill)
	p.Exit()
}

// Stop sends SIGTERM, after which the node must exit with 0.
func (p *Process) Stop() {
	p.tb.Helper()
	p.Signal(syscall.SIGTERM)
	Equal(p.tb, p.Exit(), 0)
}
