package cli

import (
	"context"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "TROUPE_") {
			os.Unsetenv(name)
		}
	}
	harness.Main(m)
}

// shell runs commands with some flags added to each.
type shell struct {
	t     *testing.T
	flags []string
	stdin string
}

func at(t *testing.T, url string) shell {
	return shell{t: t, flags: []string{"--url", url, "--token", harness.Token}}
}

func (s shell) piping(text string) shell {
	s.stdin = text
	return s
}

// job is a command that is under way.
type job struct {
	stdout, stderr harness.Output
	interrupt      func()
	exit           chan int
}

func (s shell) start(stdin io.Reader, args ...string) *job {
	ctx, cancel := context.WithCancel(s.t.Context())
	j := &job{interrupt: cancel, exit: make(chan int, 1)}
	go func() { j.exit <- Run(ctx, slices.Concat(args, s.flags), stdin, &j.stdout, &j.stderr) }()
	return j
}

// ok returns the output of a command that must succeed.
func (s shell) ok(args ...string) string {
	s.t.Helper()
	j := s.start(strings.NewReader(s.stdin), args...)
	if harness.Receive(s.t, j.exit) != 0 {
		s.t.Fatalf("%s: %s", args, &j.stderr)
	}
	return strings.TrimSpace(j.stdout.String())
}

// fails returns the output of a command whose last line must name a cause.
func (s shell) fails(cause string, args ...string) string {
	s.t.Helper()
	j := s.start(strings.NewReader(s.stdin), args...)
	harness.Equal(s.t, harness.Receive(s.t, j.exit), 1)
	lines := slices.Collect(strings.Lines("\n" + j.stderr.String()))
	if last := lines[len(lines)-1]; !strings.HasPrefix(last, "troupe: ") || !strings.Contains(last, cause) {
		s.t.Errorf("%s:\n got %swant %s", args, &j.stderr, cause)
	}
	return strings.TrimSpace(j.stdout.String())
}

func awaitText(t *testing.T, in *harness.Output, text string) {
	t.Helper()
	harness.Eventually(t, "the output has "+text, func() bool { return strings.Contains(in.String(), text) })
}

// overEach runs a test with a new node for each kind of URL.
func overEach(t *testing.T, test func(*testing.T, *harness.Node, shell)) {
	for _, scheme := range []string{"http", "tcp", "ws"} {
		t.Run(scheme, func(t *testing.T) {
			n := harness.Start(t, "")
			address := n.Config.HTTP
			if scheme == "tcp" {
				address = n.Config.MQTT
			}
			test(t, n, at(t, scheme+"://"+address))
		})
	}
}

func TestMistakesGetOneLine(t *testing.T) {
	sh := shell{t: t}
	sh.fails("Did you mean this? send", "sned")
	sh.fails(`unknown command "state"`, "cluster", "state")
	sh.fails("usage: troupe request ADDRESS NAME [JSON]", "request", "location/home")
	sh.fails("see troupe watch --help", "watch", "--jsno")
	sh.fails("usage: troupe restore FILE --data DIR", "restore", "backup")
	at(t, "ftp://127.0.0.1").fails("is no URL of a node", "watch")
	at(t, harness.FreeAddress(t, "127.0.0.1")).fails("cannot reach a node", "cluster", "status")
}

func TestRequest(t *testing.T) {
	overEach(t, func(t *testing.T, _ *harness.Node, sh shell) {
		const location, big = "location/my home?%", `{"n":12345678901234567890}`
		harness.Equal(t, sh.ok("request", location, "fact_add", `{"id": "a", "fact": `+big+`}`), `{"status":"status.success","id":"a"}`)
		file := harness.WriteFile(t, "params.json", "\ufeff{\r\n\"id\": \"a\"}")
		harness.Equal(t, harness.Get(sh.ok("request", location, "fact_get", "@"+file), "fact"), big)
		response := sh.piping(`{"id": "b"}`).fails(`my home?% has no fact "b"`, "request", location, "fact_get", "-")
		harness.Equal(t, harness.Get(response, "status"), `"status.failure.not_found"`)
		sh.fails("params:1: malformed JSON", "request", location, "fact_get", `{id: a}`)
		sh.fails("this is a second", "request", location, "fact_get", `{} {}`)
	})
}

func TestWatch(t *testing.T) {
	overEach(t, func(t *testing.T, n *harness.Node, sh shell) {
		lines, objects := sh.start(nil, "watch"), sh.start(nil, "watch", "a/#", "--json")
		awaitText(t, &lines.stderr, "watching #")
		awaitText(t, &objects.stderr, "watching a/#")
		device := n.Connect()
		for _, payload := range []string{"{\n\"t\": 21}", "\x1b[2J\u009b°\n", "\xff", ""} {
			device.Send("a/b", payload)
		}
		awaitText(t, &lines.stdout, `a/b {"t":21}
a/b \u001b[2J\u009b°\n
a/b \xff
a/b `+"\n")
		awaitText(t, &objects.stdout, `{"topic":"a/b","payload":{"t":21}}
{"topic":"a/b","payload":"\u001b[2J\u009b°\n"}
{"topic":"a/b","base64":"/w=="}
{"topic":"a/b","payload":""}`)
		lines.interrupt()
		harness.Equal(t, harness.Receive(t, lines.exit), 0)
	})
}
