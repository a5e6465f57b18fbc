// Package warden is the process between a node and an aktor's executable. It
// ends the executable and all that this has started, once the executable exits
// or the node's end of its input is closed. A node that is killed cannot clean
// up, but the system closes its files.
//
// A warden has one family of processes, which its main goroutine watches and ends.
package warden

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Plan is the first thing on a warden's input. It holds a token, and so is on
// no command line. Any JSON after it asks the executable to terminate.
type Plan struct {
	Path      string
	Args, Env []string
	Dir       string
	// Memory, unless it is zero, bounds what the executable and its children have resident.
	Memory int64
}

// Report is what a warden prints: first the PID, and in the end why it is over.
// What the executable prints goes to the warden's standard error.
type Report struct {
	PID   int
	Ended string
}

// Write sends a plan or a report. A failure means that the other side is gone, which
// reading from it shows.
func Write[T Plan | Report](w io.Writer, value T) {
	_ = json.MarshalEncode(jsontext.NewEncoder(w, jsonopt.Lenient), value)
}

// Serve runs a plan.
func Serve(in io.Reader, out io.Writer) {
	var plan Plan
	orders := jsontext.NewDecoder(in)
	if json.UnmarshalDecode(orders, &plan) != nil {
		return
	}
	command := exec.CommandContext(context.Background(), plan.Path, plan.Args...)
	command.Env, command.Dir, command.Stdout, command.Stderr = plan.Env, plan.Dir, os.Stderr, os.Stderr
	f, err := startFamily(command)
	if err != nil {
		Write(out, Report{Ended: fmt.Sprint("it cannot be started: ", err)})
		return
	}
	Write(out, Report{PID: command.Process.Pid})
	why := guard(f, plan, orders)
	f.kill()
	Write(out, Report{Ended: why})
}

// guard returns why the family is to end.
func guard(f *family, plan Plan, orders *jsontext.Decoder) string {
	abandoned := make(chan struct{})
	go func() {
		defer close(abandoned)
		for orders.SkipValue() == nil {
			f.terminate()
		}
	}()
	var weigh <-chan time.Time
	if plan.Memory > 0 {
		weigh = time.Tick(250 * time.Millisecond)
	}
	for {
		select {
		case how := <-f.exited:
			return how
		case <-abandoned:
			return "it was killed"
		case <-weigh:
			if resident() > plan.Memory {
				return "it went past its memory limit of " + humanize.IBytes(uint64(plan.Memory))
			}
		}
	}
}
