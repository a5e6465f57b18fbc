package container

import (
	"bufio"
	"cmp"
	"encoding/gob"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/environ/internal/child"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// process is one life of a container.
type process struct {
	command *exec.Cmd
	pid     int
	log     *zap.Logger
	in      io.WriteCloser
	out     io.Reader
	stderr  lastWords

	mu     sync.Mutex
	orders []script.Order // bounded by what the desks have under way
	wake   chan struct{}
}

func spawn(id string, log *zap.Logger) (*process, error) {
	command, err := child.Command(child.Container, id)
	if err != nil {
		return nil, err
	}
	p := &process{command: command, log: log.With(zap.String("container", id)), wake: make(chan struct{}, 1)}
	command.Env, command.Stderr = append(command.Env, "GODEBUG=tracebacklabels=1"), &p.stderr
	if p.in, err = command.StdinPipe(); err != nil {
		return nil, err
	}
	if p.out, err = command.StdoutPipe(); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	p.pid = command.Process.Pid
	return p, nil
}

func (p *process) send(o script.Order) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.orders = append(p.orders, o)
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// dismiss is for a container with nothing left to lose.
func (p *process) dismiss() { _ = p.command.Process.Kill() } // it may be dead already

// death is how a process ended.
type death struct {
	reason string
	// culprit is the instance whose code crashed it, if one did, and during its call.
	culprit, during uint64
	// thrown says that it overflowed the stack in a request's handler, which in
	// JavaScript is an exception.
	thrown bool
}

const (
	pingEvery = 500 * time.Millisecond
	// maxUnanswered is counted in pings, so that a pause of the node itself does
	// not count.
	maxUnanswered = 10
)

// run passes on orders and reports until the process has ended.
func (p *process) run(ping func() script.Order, hear func(script.Report)) death {
	var unanswered atomic.Int32
	var sides sync.WaitGroup
	over := make(chan struct{})
	sides.Go(func() { p.write(over) })
	sides.Go(func() {
		for ticks := time.Tick(pingEvery); unanswered.Add(1) <= maxUnanswered; p.send(ping()) {
			select {
			case <-ticks:
			case <-over:
				return
			}
		}
		p.dismiss()
	})
	for reports := gob.NewDecoder(bufio.NewReader(p.out)); ; {
		var r script.Report
		if reports.Decode(&r) != nil {
			break
		}
		unanswered.Store(0)
		hear(r)
	}
	close(over)
	p.dismiss()
	err := p.command.Wait()
	sides.Wait()

	d := p.stderr.read()
	switch {
	case d.reason != "":
		p.log.Debug("the last words of a container", zap.ByteString("text", p.stderr.text))
	case unanswered.Load() > maxUnanswered:
		d.reason = fmt.Sprint("it did not answer for ", maxUnanswered*pingEvery)
	case err == nil:
		d.reason = "one of its aktors could be stopped in no other way"
	default:
		d.reason = err.Error()
	}
	return d
}

func (p *process) write(over <-chan struct{}) {
	buffer := bufio.NewWriter(p.in)
	for encoder := gob.NewEncoder(buffer); ; {
		select {
		case <-p.wake:
		case <-over:
			return
		}
		p.mu.Lock()
		orders := p.orders
		p.orders = nil
		p.mu.Unlock()
		var err error
		for _, o := range orders {
			err = cmp.Or(err, encoder.Encode(o))
		}
		if cmp.Or(err, buffer.Flush()) != nil {
			return // the reader sees it die
		}
	}
}

// lastWords keeps the start of what a container prints, which it does only when
// Go's runtime gives up.
type lastWords struct{ text []byte }

func (w *lastWords) Write(p []byte) (int, error) {
	const most = 64 << 10
	w.text = append(w.text, p[:min(len(p), most-len(w.text))]...)
	return len(p), nil
}

var (
	fatalLine = regexp.MustCompile(`(?m)^(?:fatal error|panic): .*`)
	// The goroutine that was running is the first in the trace.
	firstGoroutine = regexp.MustCompile(`(?m)^goroutine \d+ .*`)
	instanceLabel  = regexp.MustCompile(`"` + script.Label + `": "(\d+)/(\d+)/(\w+)"`)
)

func (w *lastWords) read() (d death) {
	fatal := fatalLine.Find(w.text)
	if label := instanceLabel.FindSubmatch(firstGoroutine.Find(w.text)); label != nil && fatal != nil {
		d.culprit, _ = strconv.ParseUint(string(label[1]), 10, 64) // they have only digits
		d.during, _ = strconv.ParseUint(string(label[2]), 10, 64)
		d.thrown = string(label[3]) == "true" && string(fatal) == "fatal error: stack overflow"
	}
	if d.reason = string(fatal); fatal == nil {
		d.reason, _, _ = strings.Cut(string(w.text), "\n")
	}
	return d
}
