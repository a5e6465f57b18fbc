//go:build unix

package cmd_test

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// reader types a page's commands, in a folder and on ports of its own.
type reader struct {
	t             *testing.T
	checkout, dir string
	env           []string
	// ports puts its own in place of the default ones.
	ports *strings.Replacer
	// session has the commands so far that set a variable or the folder.
	session string

	node      *terminal
	listeners []*terminal
	// skipped says that a client is not installed, whose messages are then missing.
	skipped bool
}

// terminal has a command that runs until it is stopped.
type terminal struct {
	command, want  string
	process        *exec.Cmd
	stdout, stderr harness.Output
}

func newReader(t *testing.T, checkout, bin string) *reader {
	web, broker := harness.FreeAddress(t, "127.0.0.1"), harness.FreeAddress(t, "127.0.0.1")
	_, port, _ := net.SplitHostPort(broker)
	r := &reader{t: t, checkout: checkout, dir: t.TempDir()}
	r.env = append(slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "TROUPE_") }),
		"PATH="+bin+":"+os.Getenv("PATH"), "GOBIN="+bin, "TROUPE_HTTP="+web, "TROUPE_URL="+web, "TROUPE_MQTT="+broker, "no_proxy=*")
	r.ports = strings.NewReplacer("localhost:9090", web, "127.0.0.1:9090", web, "localhost:1883", broker, "127.0.0.1:1883", broker,
		"mosquitto_pub ", "mosquitto_pub -p "+port+" ", "mosquitto_sub ", "mosquitto_sub -p "+port+" ", "mosquitto_rr ", "mosquitto_rr -p "+port+" ",
		"go run ./cmd/troupe", "troupe") // which saves linking it again
	harness.Check(t, os.CopyFS(filepath.Join(r.dir, "examples"), os.DirFS(filepath.Join(checkout, "examples"))))
	return r
}

var (
	setsSession = regexp.MustCompile(`^(cd |(export )?\w+=)`)
	listens     = regexp.MustCompile(`^troupe (watch|logs -f)`)
	otherClient = regexp.MustCompile(`^(mosquitto_\w+|curl)\b`)
)

func (r *reader) enter(command, want string) {
	r.t.Helper()
	command = r.ports.Replace(command)
	client := otherClient.FindString(command)
	_, absent := exec.LookPath(client)
	switch {
	case command == "" || strings.HasPrefix(command, "#") || strings.HasPrefix(command, "go test "): // which is running

	case client != "" && absent != nil:
		r.t.Logf("%s is not installed, so this is skipped: %s", client, command)
		r.skipped = true
	case strings.HasPrefix(command, "troupe run"):
		r.finish()
		r.node = r.start(command, want, "  ready  ")
	case listens.MatchString(command):
		r.listeners = append(r.listeners, r.start(command, want, "watching"))
	default:
		r.run(command, want)
	}
}

func (r *reader) shell(ctx context.Context, command string) *exec.Cmd {
	process := exec.CommandContext(ctx, "sh", "-ec", r.session+command)
	process.Dir, process.Env, process.WaitDelay = r.dir, r.env, time.Second
	if strings.HasPrefix(command, "go ") {
		process.Dir = r.checkout
	}
	return process
}

// run repeats a command whose output is shown, since what it reports on may take
// a moment. It is to fail if the page shows it failing.
func (r *reader) run(command, want string) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), harness.Patience)
	defer cancel()
	for deadline := time.Now().Add(harness.Patience / 2); ; time.Sleep(50 * time.Millisecond) {
		output, err := r.shell(ctx, strings.Replace(command, "curl ", "curl --fail ", 1)).CombinedOutput()
		if (err != nil) == strings.Contains("\n"+want, "\ntroupe: ") && (want == "" || shows(string(output), want)) {
			break
		}
		if want == "" || time.Now().After(deadline) {
			r.t.Fatalf("$ %s\n%s(%v)\nthe page has:\n%s", command, output, err, want)
		}
	}
	if setsSession.MatchString(command) {
		r.session += command + "\n"
	}
}

func (r *reader) start(command, want, sign string) *terminal {
	r.t.Helper()
	term := &terminal{command: command, want: want, process: r.shell(r.t.Context(), "exec "+command)}
	term.process.Stdout, term.process.Stderr = &term.stdout, &term.stderr
	harness.Check(r.t, term.process.Start())
	r.t.Cleanup(func() {
		if _ = term.process.Wait(); r.t.Failed() { // the test's context has killed it
			r.t.Logf("$ %s\n%s%s", command, &term.stdout, &term.stderr)
		}
	})
	harness.Eventually(r.t, command+" has begun", func() bool { return strings.Contains(term.stderr.String(), sign) })
	return term
}

// save waits for a node that watches the folder.
func (r *reader) save(name, text string) {
	r.t.Helper()
	applied := func() int { return strings.Count(r.node.stderr.String(), "applied the project") }
	watched, before := r.node != nil && strings.Contains(r.node.command, "--watch"), 0
	if watched {
		before = applied()
	}
	write := r.shell(r.t.Context(), `mkdir -p "$(dirname "$FILE")"; cat >"$FILE"`)
	write.Stdin, write.Env = strings.NewReader(text), append(slices.Clip(r.env), "FILE="+name)
	harness.Check(r.t, write.Run())
	harness.Eventually(r.t, name+" is applied", func() bool { return !watched || applied() > before })
}

// finish presses Ctrl-C in each terminal, once those that listen have heard something.
func (r *reader) finish() {
	r.t.Helper()
	for _, term := range r.listeners {
		harness.Eventually(r.t, term.command+" has printed "+term.want, func() bool {
			return r.skipped || term.stdout.String() != "" && shows(term.stdout.String(), term.want+"...")
		})
	}
	if r.node != nil {
		r.listeners = append(r.listeners, r.node)
	}
	for _, term := range r.listeners {
		harness.Check(r.t, term.process.Process.Signal(syscall.SIGINT))
		harness.Check(r.t, term.process.Wait())
	}
	r.node, r.listeners = nil, nil
}
