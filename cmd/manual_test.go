//go:build unix

package cmd_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// TestTheManualIsTrue follows pages as a reader would:
//
//   - It saves the block after "Save this as `FILE`:".
//   - It runs each command of a block of sh, which must succeed, and a paragraph's
//     opening `troupe run ...`.
//   - It runs each "$ command" of a block of console, which must print what follows
//     it. There "..." is any text.
func TestTheManualIsTrue(t *testing.T) {
	checkout, err := filepath.Abs("..")
	harness.Check(t, err)
	bin := t.TempDir()
	install := exec.CommandContext(t.Context(), "go", "install", "./cmd/troupe")
	install.Dir, install.Env = checkout, append(os.Environ(), "GOBIN="+bin)
	if output, err := install.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	for _, page := range []string{"README.md", "docs/tutorial.md"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(filepath.Join(checkout, page))
			harness.Check(t, err)
			r := newReader(t, checkout, bin)
			r.follow(string(text))
			if r.node == nil {
				t.Error("the page starts no node")
			}
			r.finish()
		})
	}
}

var (
	instruction = regexp.MustCompile("(?ms)(?:[Ss]ave\\s+this\\s+as\\s+`([^`]+)`:\\s+)?^```(\\w*)\n(.*?)^```$|\n\n`(troupe run [^`]*)`")
	prompt      = regexp.MustCompile(`(?m)^\$ `)
)

func (r *reader) follow(page string) {
	for _, parts := range instruction.FindAllStringSubmatch(page, -1) {
		switch file, language, block, inProse := parts[1], parts[2], parts[3], parts[4]; {
		case file != "":
			r.save(file, block)
		case inProse != "":
			r.enter(inProse, "")
		case language == "sh":
			for block != "" {
				var command string
				command, block = r.cutCommand(block)
				r.enter(command, "")
			}
		case language == "console":
			for _, exchange := range prompt.Split(block, -1)[1:] {
				r.enter(r.cutCommand(exchange))
			}
		}
	}
}

// cutCommand takes as many lines as a shell needs for one command.
func (r *reader) cutCommand(text string) (command, rest string) {
	for line := range strings.Lines(text) {
		command += line
		if !strings.HasSuffix(line, "\\\n") && exec.CommandContext(r.t.Context(), "sh", "-n", "-c", command).Run() == nil {
			break
		}
	}
	return strings.TrimSpace(command), text[len(command):]
}

// shows reports whether output has the lines of a page.
func shows(output, want string) bool {
	pattern := strings.NewReplacer(`\.\.\.`+"\n", `.*\n?`, `\.\.\.`, `.*`).Replace(regexp.QuoteMeta(want))
	return regexp.MustCompile("(?s)^" + pattern + "$").MatchString(output)
}
