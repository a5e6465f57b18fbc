package harness

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Cluster is nodes that run as the built binary, called n0, n1 and so on. Each
// has a loopback address of its own and is reached through a proxy, so that it
// can be cut off from the others while clients still reach it.
type Cluster struct {
	Nodes []*Process
	// Addresses are those at which the nodes reach each other.
	Addresses []string

	tb       testing.TB
	args     []string
	direct   bool
	isolated atomic.Pointer[isolation]
}

// isolation is the node that is cut off, and whether that is only from the log.
type isolation struct {
	node    netip.Addr
	logOnly bool
}

// SpawnCluster starts nodes with the arguments, and waits until they are settled.
func SpawnCluster(tb testing.TB, size int, args ...string) *Cluster {
	tb.Helper()
	_, benchmark := tb.(*testing.B) // which must not measure the proxies
	c := &Cluster{tb: tb, args: args, direct: benchmark}
	for range size {
		c.Add(NewProcess(tb)).Start()
	}
	if size > 0 {
		c.Settle()
	}
	return c
}

func hostOf(node int) string { return fmt.Sprint("127.0.0.", 10+node) }

// Add gives a process the arguments of the next member, but does not start it.
// The first founds the cluster.
func (c *Cluster) Add(p *Process) *Process {
	c.tb.Helper()
	i := len(c.Nodes)
	listen := FreeAddress(c.tb, hostOf(i))
	advertise := listen
	if !c.direct {
		advertise = FreeAddress(c.tb, hostOf(i))
		from, to := netip.MustParseAddrPort(advertise), netip.MustParseAddrPort(listen)
		for next := range uint16(2) {
			c.proxy(netip.AddrPortFrom(from.Addr(), from.Port()+next), netip.AddrPortFrom(to.Addr(), to.Port()+next), next == 0)
		}
	}
	p.Args = append(append(p.Args, "--name", fmt.Sprint("n", i), "--cluster", listen, "--advertise", advertise), c.args...)
	if i > 0 {
		p.Args = append(p.Args, "--join", c.Addresses[i-1])
	}
	c.Nodes, c.Addresses = append(c.Nodes, p), append(c.Addresses, advertise)
	return p
}

// Members returns the cluster as a node sees it, or nil if it cannot say.
func (c Client) Members() []cluster.Member {
	var status struct{ Nodes []cluster.Member }
	if r := c.Try("service/cluster", "status", ""); !r.OK() || json.Unmarshal([]byte(r.Body), &status, jsonopt.Classic) != nil {
		return nil
	}
	return status.Nodes
}

// Settle waits until all nodes are ready and have equal shares.
func (c *Cluster) Settle() {
	c.tb.Helper()
	for _, p := range c.Nodes {
		p.Await()
	}
	Eventually(c.tb, "the nodes have equal shares", func() bool {
		members := c.Nodes[0].Members()
		total := 0
		for _, m := range members {
			total += m.Partitions
		}
		return len(members) == len(c.Nodes) && !slices.ContainsFunc(members, func(m cluster.Member) bool {
			return m.State != "up" || m.Partitions < total/len(members) || m.Partitions > total/len(members)+1
		})
	})
}

// Leader returns the index of the node that leads.
func (c *Cluster) Leader() (leader int) {
	c.tb.Helper()
	Eventually(c.tb, "there is a leader", func() bool {
		leader = slices.IndexFunc(c.Nodes[0].Members(), func(m cluster.Member) bool { return m.Leader })
		return leader >= 0
	})
	return leader
}

// Isolate holds up all traffic between a node and the others, as a dead switch
// would: nothing is refused, and nothing arrives.
func (c *Cluster) Isolate(node int) {
	c.isolated.Store(&isolation{node: netip.MustParseAddr(hostOf(node))})
}

// IsolateLog is Isolate for Raft alone. Until its lease lapses the node still reaches the
// actors of the others, but none of its commits ends.
func (c *Cluster) IsolateLog(node int) {
	c.isolated.Store(&isolation{netip.MustParseAddr(hostOf(node)), true})
}

// Heal ends the isolation.
func (c *Cluster) Heal() { c.isolated.Store(nil) }

func (c *Cluster) proxy(from, to netip.AddrPort, carriesLog bool) {
	c.tb.Helper()
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(from))
	Check(c.tb, err)
	c.tb.Cleanup(func() {
		c.Heal()
		listener.Close()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go c.relay(client, to, carriesLog)
		}
	}()
}

func (c *Cluster) relay(client net.Conn, to netip.AddrPort, carriesLog bool) {
	defer client.Close()
	server, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(to))
	if err != nil {
		return
	}
	defer server.Close()
	ends := []netip.Addr{netip.MustParseAddrPort(client.RemoteAddr().String()).Addr(), to.Addr()}
	ended := make(chan struct{}, 2)
	for _, pair := range [][2]net.Conn{{client, server}, {server, client}} {
		go func() {
			_, _ = io.Copy(gate{c, ends, carriesLog, pair[0]}, pair[1]) // a broken link is what the nodes must cope with
			ended <- struct{}{}
		}()
	}
	<-ended
}

// gate is a writer that waits while either end is isolated.
type gate struct {
	cluster    *Cluster
	ends       []netip.Addr
	carriesLog bool
	to         io.Writer
}

func (g gate) Write(p []byte) (int, error) {
	for cut := g.cluster.isolated.Load(); cut != nil && slices.Contains(g.ends, cut.node) && (g.carriesLog || !cut.logOnly); cut = g.cluster.isolated.Load() {
		time.Sleep(10 * time.Millisecond)
	}
	return g.to.Write(p)
}
