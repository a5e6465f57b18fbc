package port

import (
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

// Share is how much of the process's limit on open files the connections of a port may use.
type Share int

// Clients leave a reserve. Peers may use half of it, so that clients cannot part a node
// from its cluster. The rest is for the store, and for what the node itself opens.
const (
	Clients Share = iota
	Peers
)

// bound returns the lowest descriptor that a connection may not keep.
func (s Share) bound(limit int) int {
	reserve := min(max(limit/4, 96), 2048, limit/2)
	if s == Peers {
		return limit - reserve/2
	}
	return limit - reserve
}

// Room returns the limit on open files, and about how many more clients it allows.
// Both are zero if the system has no limit.
func Room() (limit, clients int) {
	limit = openFileLimit()
	return limit, max(Clients.bound(limit)-openFiles(), 0)
}

// openFiles returns zero if the system does not say.
func openFiles() int {
	dir, err := os.Open("/dev/fd")
	if err != nil {
		return 0
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(0)
	return len(names) - 1 // dir is among them
}

// Guard closes the connections that would use up the reserve. It is safe for concurrent use.
//
// The system always hands out the lowest free descriptor, so a high one means that all
// below it are taken, by whichever port or file. That test costs nothing. But connections
// take over the low descriptors of files that the store replaces, so in time the reserve
// has to hold all of those. Where it is too small for that, open files are counted too.
type Guard struct {
	name         string
	limit, bound int
	log          *zap.Logger
	refused      atomic.Int64
	warned       rate.Sometimes
}

// NewGuard returns the guard of the port with a name, which labels its metric.
func NewGuard(name string, share Share, log *zap.Logger) *Guard {
	limit := openFileLimit()
	return &Guard{name: name, limit: limit, bound: share.bound(limit), log: log, warned: rate.Sometimes{Interval: 10 * time.Second}}
}

// Metric returns the count of the connections that were refused.
func (g *Guard) Metric() prometheus.Collector {
	return prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "troupe_connections_refused_total", Help: "Connections that were closed because the limit on open files was near.",
		ConstLabels: prometheus.Labels{"port": g.name},
	}, func() float64 { return float64(g.refused.Load()) })
}

// Admit reports whether a connection that was just accepted may stay. If not, it closes it.
func (g *Guard) Admit(conn net.Conn) bool {
	const countUpTo = 2048
	if g.limit == 0 || descriptorOf(conn) < g.bound && (g.limit > countUpTo || openFiles() <= g.bound) {
		return true
	}
	refused := g.refused.Add(1)
	_ = conn.Close() // nothing was written
	g.warned.Do(func() {
		g.log.Warn("connections are refused because the limit on open files is near; raise it with ulimit -n or LimitNOFILE",
			zap.String("port", g.name), zap.Int("limit", g.limit), zap.Int64("refused", refused))
	})
	return false
}

// descriptorOf returns zero for a connection that has none.
func descriptorOf(conn net.Conn) (descriptor int) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { descriptor = int(fd) }) // fails only once it is closed
		}
	}
	return descriptor
}

// Before returns a listener that accepts only what the guard admits.
func (g *Guard) Before(l net.Listener) net.Listener { return guarded{l, g} }

type guarded struct {
	net.Listener
	guard *Guard
}

func (l guarded) Accept() (net.Conn, error) {
	for {
		if conn, err := l.Listener.Accept(); err != nil || l.guard.Admit(conn) {
			return conn, err
		}
	}
}
