package cli

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// screen passes for a terminal, since the null device is a character device too.
type screen struct{ harness.Output }

func (*screen) Stat() (os.FileInfo, error) { return os.Stat(os.DevNull) }

func TestProgressMakesWayForOtherOutput(t *testing.T) {
	t.Setenv("TERM", "xterm")
	terminal, file := new(screen), new(harness.Output)
	command := func(stderr io.Writer) (*cobra.Command, *progress) {
		c := new(cobra.Command)
		c.SetErr(stderr)
		p := showProgress(c)
		p.set("sending", 500, 2000)
		return c, p
	}
	_, unseen := command(file)
	c, seen := command(terminal)
	const line = "sending [=====               ] 500 of 2,000"
	erased := "\r" + strings.Repeat(" ", len(line)) + "\r"
	awaitText(t, &terminal.Output, "\r"+line)
	warn(c, "a doubt")
	awaitText(t, &terminal.Output, erased+"troupe: a doubt\n\r"+line)
	seen.end()
	unseen.end()
	harness.Equal(t, strings.HasSuffix(terminal.String(), erased), true)
	harness.Equal(t, file.String(), "")
}
