//go:build unix

package command

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

func TestAnItemStaysData(t *testing.T) {
	t.Setenv("TROUPE_SYSTEM_TOKEN", "secret")
	t.Setenv("CLOUD_KEY", "secret")
	const id, item = `$(echo a) "; echo b`, `{"data": "$HOME"}`
	c := &engine.RobotCommand{Line: `printf '%s|%s|' "$ITEM_ID" "$OWN"; cat; env | grep secret; true`, Env: map[string]string{"OWN": "1"}}
	if got, err := Run(t.Context(), c, id, []byte(item)); got != id+"|1|"+item || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestACommandFindsModulesAndCertificatesAsAProcessDoes(t *testing.T) {
	for _, name := range []string{"PYTHONPATH", "NODE_PATH", "SSL_CERT_FILE", "LC_CTYPE"} {
		t.Setenv(name, "C")
		if got, err := Run(t.Context(), &engine.RobotCommand{Line: "echo $" + name}, "a", nil); got != "C" || err != nil {
			t.Errorf("%s is %q, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	for want, c := range map[string]*engine.RobotCommand{
		"exit status 2: last words":         {Line: "echo last words; exit 2"},
		"executable file not found":         {Args: []string{"no-such-program"}},
		"cannot enter the command's folder": {Line: "true", Dir: filepath.Join(t.TempDir(), "gone")},
		"a result of more than":             {Line: "echo {; head -c 5000000 /dev/zero | tr '\\0' x"},
		"xxxxx the end":                     {Line: "head -c 5000000 /dev/zero | tr '\\0' x >&2; echo ' the end' >&2; false"},
	} {
		if _, err := Run(t.Context(), c, "a", nil); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 2*maxErrors {
			t.Errorf("got %.200v; want %s", err, want)
		}
	}
}

// A child holds a pipe open, so the end of the pipe is the end of the child.
func TestChildrenEndWithTheWork(t *testing.T) {
	for name, rest := range map[string]string{"cancelled": "wait", "finished": "exit"} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			if err := syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600); err != nil {
				t.Fatal(err)
			}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			ended := make(chan error, 1)
			go func() {
				_, err := Run(ctx, &engine.RobotCommand{Dir: dir, Line: "exec >pipe 2>&1; (trap '' TERM; sleep 30; echo alive) & echo up; " + rest}, "a", nil)
				ended <- err
			}()
			pipe, err := os.Open(filepath.Join(dir, "pipe"))
			if err != nil {
				t.Fatal(err)
			}
			defer pipe.Close()
			if _, err := io.ReadFull(pipe, make([]byte, len("up\n"))); err != nil {
				t.Fatal(err)
			}
			if name == "cancelled" {
				cancel()
			}
			if late, _ := io.ReadAll(pipe); len(late) > 0 {
				t.Errorf("the child went on to say %q", late)
			}
			if err := <-ended; (err != nil) != (name == "cancelled") {
				t.Errorf("got %v", err)
			}
		})
	}
}
