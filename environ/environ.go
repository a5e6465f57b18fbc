// Package environ hosts aktors: users' own code, as JavaScript in containers, as
// Go that is compiled in, or as any executable. It starts them, restarts them,
// gives them storage, and brings them back when a node is lost.
//
// It is the part of a node behind service/environ. To write an aktor, see the
// package aktor.
package environ

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/internal/child"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/manager"
	"github.com/troupe-run/troupe/environ/internal/process"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/runner"
	"github.com/troupe-run/troupe/environ/internal/script"
	"github.com/troupe-run/troupe/environ/internal/service"
	"github.com/troupe-run/troupe/environ/internal/storage"
	"github.com/troupe-run/troupe/environ/internal/warden"
)

// Tokens is where the tokens of aktors are kept.
type Tokens = registry.Tokens

// Config sets Environ up on one node. Tokens and LogDir are required, and any
// other field that is zero takes its default.
type Config struct {
	Log    *zap.Logger
	Tokens Tokens
	// Broker is the tcp:// URL at which a process reaches the node.
	Broker  string
	Plugins []aktor.Plugin
	// Settings is a JSON object, as for environ_set, of what holds until that
	// says otherwise.
	Settings []byte
	// Platform is what must be up before anything is started.
	Platform []Service
	// Core has the params of aktor_start for each core service, in order.
	Core [][]byte

	// Folders hold the executables that callers other than system may start, and
	// Interpreters are those that they may name; node, python3 and python.
	Folders, Interpreters []string
	// Inherit names further variables of the node that a process gets.
	Inherit []string

	// LogDir has the logs: LogFiles for each aktor, 3, of LogSize bytes, 5 MiB.
	LogDir            string
	LogFiles, LogSize int
	// Aktors is how many the cluster may have; 10,000.
	Aktors int
	// Storage is how many bytes each may store, 256 MiB, and Message how many it
	// may send at once, 4 MiB.
	Storage, Message int
	// Timeout is how long a handler of a message may wait for others; 30 s.
	Timeout time.Duration
	// KeepFaulty is how long a faulty aktor can be restored; 7 days.
	KeepFaulty time.Duration
}

// Environ is safe for concurrent use.
type Environ struct {
	config  Config
	node    *cluster.Node
	manager *manager.Manager
	exit    chan struct{}

	mu       sync.Mutex // guards what follows
	obstacle error      // why it has not booted
	closed   bool
}

// New adds Environ to a node that has not started. It runs nothing until Boot.
func New(node *cluster.Node, config Config) (*Environ, error) {
	config.Log = cmp.Or(config.Log, zap.NewNop())
	if config.Interpreters == nil {
		config.Interpreters = []string{"node", "python3", "python"}
	}
	var defaults registry.Settings
	plugins, err := byName(config.Plugins)
	if err = cmp.Or(err, cluster.Decode("environ", config.Settings, &defaults, true), defaults.Check()); err != nil {
		return nil, err
	}
	e := &Environ{config: config, node: node, exit: make(chan struct{}), obstacle: errBooting}
	quota := cmp.Or(config.Storage, 256<<20)
	e.manager, err = manager.New(cmp.Or(config.KeepFaulty, 7*24*time.Hour), runner.Config{
		Node: node, Registry: registry.New(node, config.Tokens, defaults), Log: config.Log, Plugins: plugins,
		Storage: quota, Message: cmp.Or(config.Message, 4<<20), Patience: cmp.Or(config.Timeout, 30*time.Second),
		Logs:      logbook.Shelf{Dir: config.LogDir, Files: cmp.Or(config.LogFiles, 3), Size: cmp.Or(config.LogSize, 5<<20)},
		Processes: &process.Launcher{Node: node, Broker: config.Broker, Folders: config.Folders, Interpreters: config.Interpreters, Inherit: config.Inherit, Home: config.LogDir},
	})
	if err != nil {
		return nil, err
	}
	own := service.Kind(service.Config{
		Manager: e.manager, Tokens: config.Tokens, Aktors: cmp.Or(config.Aktors, 10_000),
		Hosting: e.hosting, Exit: sync.OnceFunc(func() { close(e.exit) }),
	})
	for _, kind := range append(storage.Kinds(node, quota), own) {
		err = errors.Join(err, node.Register(kind))
	}
	return e, err
}

func byName(plugins []aktor.Plugin) (map[string]aktor.Plugin, error) {
	named := make(map[string]aktor.Plugin)
	for _, p := range plugins {
		if _, taken := named[p.Name]; taken || strings.TrimSpace(p.Name) == "" || p.Setup == nil {
			return nil, fmt.Errorf("the plugin %q needs a Setup, and a name that no other has", p.Name)
		}
		named[p.Name] = p
	}
	return named, nil
}

// Count returns how many aktors the node has.
func (e *Environ) Count() int { return e.manager.Count() }

// Exit is closed when the request stop has been answered, and the node is to end.
func (e *Environ) Exit() <-chan struct{} { return e.exit }

// Close stops the node's aktors. They stay meant to run: on another node, or at
// this one's next start.
func (e *Environ) Close() {
	e.manager.Close()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.obstacle == nil && !e.closed {
		e.announce(guest.Offline)
	}
	e.closed = true
}

func (e *Environ) announce(status string) {
	runner.Emit(e.node, registry.Address, guest.StatusEvent, runner.Status{Status: status, Node: e.node.Name()})
}

// ServeChild must come first in the main function of a program that has Environ.
// A node starts its own binary as its containers, and to guard its processes. In
// those, ServeChild does the work and exits. Anywhere else it returns at once.
func ServeChild() {
	if len(os.Args) < 2 {
		return
	}
	switch os.Args[1] {
	case child.Container:
		signal.Ignore(syscall.SIGHUP) // which is meant for the node, if it is sent by the program's name
		script.Serve(os.Stdin, os.Stdout)
	case child.Warden:
		warden.Serve(os.Stdin, os.Stdout)
	default:
		return
	}
	os.Exit(0)
}
