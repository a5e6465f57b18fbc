// Package warden is the process between a node and an aktor's executable. It
// ends the executable and all that this has started, once the executable exits
// or the node's end of its input is closed. A node that is killed cannot clean
// up, but the system closes its files.
package warden

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/dustin/go-humanize"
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

// Serve runs a plan.
func Serve(in io.Reader, out io.Writer) {
	var plan Plan
	orders, reports := json.NewDecoder(in), json.NewEncoder(out)
	if orders.Decode(&plan) != nil {
		return
	}
	command := exec.CommandContext(context.Background(), plan.Path, plan.Args...)
	command.Env, command.Dir, command.Stdout, command.Stderr = plan.Env, plan.Dir, os.Stderr, os.Stderr
	f, err := startFamily(command)
	if err != nil {
		_ = reports.Encode(Report{Ended: fmt.Sprint("it cannot be started: ", err)})
		return
	}
	// If a report fails, the node is gone, and the input says so too.
	_ = reports.Encode(Report{PID: command.Process.Pid})
	why := guard(f, plan, orders)
	f.kill()
	_ = reports.Encode(Report{Ended: why})
}

// guard returns why the family is to end.
func guard(f *family, plan Plan, orders *json.Decoder) string {
	abandoned := make(chan struct{})
	go func() {
		defer close(abandoned)
		for orders.Decode(new(json.RawMessage)) == nil {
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
