package container

import (
	"bufio"
	"cmp"
	"context"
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

// process is one child process of a container. Like a socket it is no actor: calls and
// reports pass between it and the aktors' actors directly. It is safe for concurrent use.
type process struct {
	container *Container
	command   *exec.Cmd
	pid       int
	in        io.WriteCloser
	out       io.Reader
	stderr    lastWords

	// unanswered counts the pings since the last report.
	unanswered atomic.Int32
	wake       chan struct{}
	exited     chan struct{} // closed when its output has ended

	// mu guards what follows.
	mu        sync.Mutex
	orders    []script.Order       // bounded by what the aktors' actors have under way
	instances map[uint64]*instance // nil once the process has been given up
	number    uint64               // of the last instance
}

func spawn(c *Container) (*process, error) {
	command, err := child.Command(child.Container, c.id)
	if err != nil {
		return nil, err
	}
	p := &process{container: c, command: command, wake: make(chan struct{}, 1), exited: make(chan struct{}), instances: make(map[uint64]*instance)}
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

func (p *process) kill() { _ = p.command.Process.Kill() } // it may be dead already

// death is how a process ended, and the message that it has.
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

// ping kills a process that has not answered for too long.
func (p *process) ping() {
	if p.unanswered.Add(1) > maxUnanswered {
		p.kill()
	}
	p.sendLimit()
}

func (p *process) sendLimit() { p.send(script.Order{Memory: p.container.Memory()}) }

// read passes on reports until the process has ended, which it does with ctx at the latest.
func (p *process) read(ctx context.Context) (d death) {
	defer context.AfterFunc(ctx, p.kill)()
	defer func() { d = p.reap() }() // after a panic too
	for reports := gob.NewDecoder(bufio.NewReader(p.out)); ; {
		var r script.Report
		if reports.Decode(&r) != nil {
			return d
		}
		p.unanswered.Store(0)
		if i := p.instance(r.Instance); i != nil {
			i.hear(r)
		}
	}
}

func (p *process) reap() death {
	close(p.exited)
	p.kill()
	err := p.command.Wait()
	d := p.stderr.read()
	switch {
	case d.reason != "":
		p.container.log().Debug("the last words of a container", zap.ByteString("text", p.stderr.text))
	case p.unanswered.Load() > maxUnanswered:
		d.reason = fmt.Sprint("it did not answer for ", maxUnanswered*pingEvery)
	case err == nil:
		d.reason = "one of its aktors could be stopped in no other way"
	default:
		d.reason = err.Error()
	}
	return d
}

func (p *process) write() {
	buffer := bufio.NewWriter(p.in)
	for encoder := gob.NewEncoder(buffer); ; {
		select {
		case <-p.wake:
		case <-p.exited:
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
