package cli

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
)

// progress is a line at the foot of a terminal. It is taken away before anything
// else is printed, and a command that is quick never shows it.
type progress struct {
	// end takes it away for good.
	end func()

	mu       sync.Mutex
	terminal io.Writer
	what     string
	// all is zero if it is not known. format writes both numbers.
	done, all int64
	format    func(int64) string
	// drawn is the length of the line that is there. midLine says that other output
	// has begun one.
	drawn   int
	midLine bool
}

// showProgress draws nothing unless standard error is a terminal.
func showProgress(c *cobra.Command) *progress {
	stdout, stderr := c.OutOrStdout(), c.ErrOrStderr()
	p := &progress{terminal: stderr, end: func() {}}
	if !isTerminal(stderr) {
		return p
	}
	if c.SetErr(above{p, stderr}); isTerminal(stdout) {
		c.SetOut(above{p, stdout})
	}
	stop, ticker := make(chan struct{}), time.NewTicker(250*time.Millisecond)
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for {
			select {
			case <-ticker.C:
				p.draw()
			case <-stop:
				return
			}
		}
	})
	p.end = func() {
		close(stop)
		drawing.Wait()
		p.erase()
		c.SetOut(stdout)
		c.SetErr(stderr)
	}
	return p
}

func isTerminal[T any](stream T) bool {
	file, ok := any(stream).(interface{ Stat() (os.FileInfo, error) })
	if !ok || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

func (p *progress) set(what string, done, all int) {
	p.update(what, int64(done), int64(all), humanize.Comma)
}

func (p *progress) update(what string, done, all int64, format func(int64) string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.what, p.done, p.all, p.format = what, done, all, format
}

// applying is a project.Options.Progress.
func (p *progress) applying(checking bool, done, all int) {
	what := "applying"
	if checking {
		what = "checking"
	}
	p.set(what, done, all)
}

func (p *progress) draw() {
	const width = 20
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.what == "" || p.midLine {
		return
	}
	line := p.what + " " + p.format(p.done)
	if p.all > 0 {
		bar := strings.Repeat("=", int(min(p.done, p.all)*width/p.all))
		line = fmt.Sprintf("%s [%-*s] %s of %s", p.what, width, bar, p.format(p.done), p.format(p.all))
	}
	fmt.Fprintf(p.terminal, "\r%-*s", p.drawn, line)
	p.drawn = max(p.drawn, len(line))
}

// erase writes blanks, which every terminal understands.
func (p *progress) erase() {
	if p.drawn > 0 {
		fmt.Fprintf(p.terminal, "\r%*s\r", p.drawn, "")
		p.drawn = 0
	}
}

// above is output that goes above the line.
type above struct {
	*progress
	out io.Writer
}

func (a above) Write(text []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.erase()
	a.midLine = !bytes.HasSuffix(text, []byte("\n"))
	return a.out.Write(text)
}

// metered is a file whose reading is the progress.
type metered struct {
	io.Reader
	progress   *progress
	what       string
	read, size int64
}

func (m *metered) Read(into []byte) (int, error) {
	n, err := m.Reader.Read(into)
	m.read += int64(n)
	m.progress.update(m.what, m.read, m.size, func(n int64) string { return humanize.IBytes(uint64(n)) })
	return n, err
}
