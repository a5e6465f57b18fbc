package link

import (
	"context"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	"github.com/troupe-run/troupe/cluster/internal/peer"
)

// Listen starts remoting, one port above the network's. It must come before any
// actor is spawned, because it gives the actor system its address. Calls are not
// answered until Serve.
func (l *Link) Listen(network *peer.Network) (err error) {
	listen, err := peer.NextPort(network.Listen)
	if err != nil {
		return err
	}
	if l.address, err = peer.NextPort(network.Address); err != nil {
		return err
	}
	host, portText, _ := net.SplitHostPort(listen)
	port, _ := strconv.Atoi(portText)
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	remoting := remote.NewRemote(l.system, remote.Configure(host, port, options(network, l.address)...))
	defer func() {
		if failure := recover(); failure != nil { // its only way to report a busy port
			err = fmt.Errorf("%v; a node uses its --cluster port and the next one", failure)
		}
	}()
	remoting.Start()

	l.system.EventStream.Subscribe(l.noticeBreak)
	l.stop = func() { remoting.Shutdown(false) }
	return nil
}

// Serve answers calls, and pings the peers until ctx ends.
//
// The link's actor is where remoting hands frames over, so it has the same name on every
// node. Like a socket it is below the supervision tree, and has no state to rebuild.
func (l *Link) Serve(ctx context.Context) error {
	go l.ping(ctx)
	props := actor.PropsFromProducer(func() actor.Actor { return l }, actor.WithGuardian(actor.RestartingSupervisorStrategy()))
	_, err := l.system.Root.SpawnNamed(props, mailbox)
	return err
}

// options have gRPC wait for a peer and notice a dead one. Left to itself,
// remoting sleeps two seconds after each failure to connect.
func options(network *peer.Network, address string) []remote.ConfigOption {
	const window = 4 << 20 // to find one by itself, gRPC would answer most frames with a ping
	tls := credentials.NewTLS(network.TLS)
	return []remote.ConfigOption{
		remote.WithAdvertisedHost(address),
		remote.WithEndpointWriterBatchSize(64),
		remote.WithEndpointWriterQueueSize(1024), // where it starts; it grows
		remote.WithCallOptions(grpc.WaitForReady(true)),
		remote.WithServerOptions(
			grpc.Creds(guarded{tls, network}),
			grpc.ConnectionTimeout(5*time.Second), // for the handshake
			grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(window),
			grpc.MaxRecvMsgSize(math.MaxInt32),
			grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true})),
		remote.WithDialOptions(
			grpc.WithTransportCredentials(tls),
			grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window),
			grpc.WithContextDialer(network.Dial),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}),
			grpc.WithConnectParams(grpc.ConnectParams{
				MinConnectTimeout: 2 * time.Second,
				Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: 250 * time.Millisecond},
			})),
	}
}

// guarded asks the network's guard before each handshake, as remoting makes its own listener.
type guarded struct {
	credentials.TransportCredentials
	network *peer.Network
}

func (g guarded) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	if !g.network.Guard.Admit(conn) {
		return nil, nil, net.ErrClosed
	}
	return g.TransportCredentials.ServerHandshake(conn)
}

// noticeBreak gives up on the calls that a broken connection may have lost. The
// peer does the same when it sees the count of breaks go up.
func (l *Link) noticeBreak(event any) {
	broken, ok := event.(*remote.EndpointTerminatedEvent)
	if !ok {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.breaks[broken.Address]++
	for _, ln := range l.peers {
		if ln.pid.Address == broken.Address {
			ln.abandon()
		}
	}
}

// Close stops remoting.
func (l *Link) Close() { l.stop() }
