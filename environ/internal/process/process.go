// Package process runs an executable as an aktor. The executable is an ordinary
// MQTT client of its node. This package stands in for it towards its actor: it hears
// its status, learns its subscriptions, and passes calls on to it.
//
// Each run has four goroutines, which end with the process. They share only atomic
// values and channels, and a panic of one crashes the aktor's actor.
package process

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/child"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/warden"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Launcher starts the processes of a node.
type Launcher struct {
	Node *cluster.Node
	// Broker is the node's tcp:// URL.
	Broker string
	// Folders and Interpreters are what callers other than system may use.
	Folders, Interpreters []string
	// Inherit names further variables of the node that a process gets.
	Inherit []string
	// Home is a folder that is this node's alone. Its id would also be that of a copy.
	Home string
}

// mark is how the mark of each of the node's runs begins, in this life and any other.
func (l *Launcher) mark() string {
	home, _ := filepath.Abs(l.Home) // if that fails, the id must do
	digest := sha256.Sum256([]byte(l.Node.ID() + home))
	return fmt.Sprintf("TROUPE_RUN=%x-", digest[:8])
}

// Sweep kills what is left of runs whose wardens were killed along with the node. It
// must come before the first Launch.
func (l *Launcher) Sweep() { warden.KillMarked(l.mark()) }

// instance is a guest.Instance.
type instance struct {
	node *cluster.Node
	id   string
	host guest.Host
	pid  int
	mark string // a variable that only this run and its descendants have

	orders io.WriteCloser
	// ctx ends with the process, or with the reason why it is being killed.
	ctx  context.Context
	stop context.CancelCauseFunc

	requests, messages chan guest.Call
	// handing is the message that the process has, and has not acknowledged.
	handing atomic.Uint64
	agreed  atomic.Bool // to stop
	pulse   pulse
}

// Launch starts an aktor's executable. owner is the aktor's actor.
func (l *Launcher) Launch(spec *registry.Spec, who guest.Identity, host guest.Host, owner *supervise.Ref) (guest.Instance, error) {
	plan, err := l.command(spec)
	if err != nil {
		return nil, err
	}
	plan.Env = l.environment(spec, who)
	command, err := child.Command(child.Warden, who.ID)
	if err != nil {
		return nil, err
	}
	const queued = 1024 // more than the aktor's actor has under way
	i := &instance{node: l.Node, id: who.ID, host: host, mark: l.mark() + rand.Text(), requests: make(chan guest.Call, queued), messages: make(chan guest.Call, queued)}
	plan.Env = append(plan.Env, i.mark)
	output := &output{log: host.Log}
	command.Stderr, command.WaitDelay = output, time.Second
	reports, err := command.StdoutPipe()
	if err == nil {
		i.orders, err = command.StdinPipe()
	}
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("its warden cannot be started: %w", err)
	}

	i.ctx, i.stop = context.WithCancelCause(context.Background())
	context.AfterFunc(i.ctx, func() { _ = i.orders.Close() }) // the warden may be gone already
	i.pulse.every.Store(int64(spec.Heartbeat.Duration()))
	i.listen()
	warden.Write(i.orders, plan) // a warden that died sends no PID
	var first warden.Report
	decoder := jsontext.NewDecoder(reports)
	if json.UnmarshalDecode(decoder, &first) == nil && first.PID != 0 {
		i.pid = first.PID
		owner.Own(i.passRequests)
		owner.Own(i.passMessages)
		owner.Own(i.watch)
	}
	owner.Own(func() { i.await(command, decoder, first, output) })
	return i, nil
}

func (l *Launcher) environment(spec *registry.Spec, who guest.Identity) []string {
	env := append(child.Environment(l.Inherit), "PYTHONUNBUFFERED=1") // or its log would lag
	for name, value := range spec.Env {
		env = append(env, name+"="+value)
	}
	if spec.Heartbeat > 0 {
		env = append(env, fmt.Sprint("TROUPE_HEARTBEAT=", int64(spec.Heartbeat)))
	}
	return append(env, "TROUPE_ID="+who.ID, "TROUPE_TOKEN="+who.Token, "TROUPE_MQTT="+l.Broker, "TROUPE_CONFIG="+string(who.Config),
		fmt.Sprint("TROUPE_HANDLER_TIMEOUT=", who.Overrun.Milliseconds()))
}

// await blames the process for every end. Its actor knows which it has asked for.
func (i *instance) await(command *exec.Cmd, reports *jsontext.Decoder, last warden.Report, output *output) {
	ending := guest.Ending{Guilty: true, Unsure: true}
	if last.Ended == "" && json.UnmarshalDecode(reports, &last) != nil {
		if ending.Guilty, last.Ended = false, "its warden has died"; i.pid != 0 {
			warden.KillOrphans(i.pid, i.mark)
		}
	}
	_ = command.Wait() // the report has said it
	ending.Reason, ending.During = last.Ended+output.close(), i.handing.Load()
	if i.ctx.Err() != nil {
		ending.Reason = context.Cause(i.ctx).Error()
	}
	i.host.Ended(ending)
	i.stop(errKilled)
}

var errKilled = errors.New("it was killed")

// Terminate leaves a process that has agreed to stop a moment to do so by itself.
func (i *instance) Terminate() {
	var grace time.Duration
	if i.agreed.Load() {
		grace = 250 * time.Millisecond
	}
	time.AfterFunc(grace, func() { _, _ = io.WriteString(i.orders, "{}\n") }) // the warden may be gone by then
}

func (i *instance) Kill() { i.stop(errKilled) }

func (i *instance) Where() (pid int, container string) { return i.pid, "" }
