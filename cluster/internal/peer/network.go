// Package peer connects nodes: one port, behind mutual TLS, that carries Raft
// and the few calls that must work before there is a cluster to speak of.
package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/troupe-run/troupe/internal/kit/port"
)

// The protocols of the port, told apart in the TLS handshake.
const (
	raftProtocol = "troupe-raft/1"
	callProtocol = "http/1.1"
)

const handshakeTime = 5 * time.Second

// Network is a node's end of its connections to the others.
type Network struct {
	// Listen is the address that this node is bound to, and Address the one
	// that others dial.
	Listen, Address string
	// TLS proves and checks the secret, as client or as server.
	TLS *tls.Config
	// Guard keeps the connections of both ports from using up the descriptors.
	Guard *port.Guard

	log     *zap.Logger
	warned  rate.Sometimes
	cluster atomic.Pointer[string]
	dialer  net.Dialer
	mux     *http.ServeMux
	server  *http.Server
	client  *http.Client
	port    net.Listener
	raft    chan net.Conn
	ctx     context.Context
	close   context.CancelFunc
}

// Open binds the port. Nothing is answered until Serve.
func Open(listen, advertise, secret string, log *zap.Logger) (*Network, error) {
	config, err := trust(secret)
	if err != nil {
		return nil, err
	}
	n := &Network{Listen: listen, Address: advertise, TLS: config, log: log, mux: http.NewServeMux(), raft: make(chan net.Conn)}
	n.Guard, n.warned.Interval = port.NewGuard("cluster", port.Peers, log), time.Minute
	n.cluster.Store(new(""))
	n.ctx, n.close = context.WithCancel(context.Background())
	if n.port, err = port.Listen(n.ctx, listen); err != nil {
		return nil, err
	}
	if bound, ok := n.port.Addr().(*net.TCPAddr); ok && !bound.IP.IsUnspecified() {
		n.dialer.LocalAddr = &net.TCPAddr{IP: bound.IP} // so that firewalls see the address they know
	}
	n.client = &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: 8,
		DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return n.dialTLS(ctx, address, callProtocol)
		},
	}}
	quiet, _ := zap.NewStdLogAt(log, zap.DebugLevel) // fails only for an unknown level
	n.server = &http.Server{
		Handler: n.mux, TLSConfig: n.speaking(raftProtocol, callProtocol), ReadHeaderTimeout: handshakeTime, ErrorLog: quiet,
		TLSNextProto: map[string]func(*http.Server, *tls.Conn, http.Handler){raftProtocol: n.handToRaft},
	}
	return n, nil
}

// Enter has the node speak only with members of one cluster. The secret alone
// does not do that: a node restored from a backup has the secret and the
// address of one that its former peers still send their log to.
func (n *Network) Enter(cluster string) {
	n.cluster.Store(&cluster)
	n.client.CloseIdleConnections()
}

// Serve starts answering.
func (n *Network) Serve() {
	go func() { _ = n.server.Serve(tls.NewListener(n.Guard.Before(n.port), n.server.TLSConfig)) }() // ends with Close
}

// Close closes the port and every connection.
func (n *Network) Close() {
	n.close()
	_ = n.server.Close()
	_ = n.port.Close()
	n.client.CloseIdleConnections()
}

// Dial makes a plain connection from this node's address.
func (n *Network) Dial(ctx context.Context, address string) (net.Conn, error) {
	return n.dialer.DialContext(ctx, "tcp", address)
}

// clusterSuffix makes a server name of a cluster's id, which a client thereby
// states in its handshake.
const clusterSuffix = "-troupe"

// stranger reports whether a client is of another cluster, or of none yet.
func (n *Network) stranger(state *tls.ConnectionState) bool {
	return state.ServerName != *n.cluster.Load()+clusterSuffix
}

func (n *Network) speaking(protocols ...string) *tls.Config {
	config := n.TLS.Clone()
	config.NextProtos = protocols
	config.ServerName = *n.cluster.Load() + clusterSuffix
	return config
}

func (n *Network) dialTLS(ctx context.Context, address, protocol string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	return (&tls.Dialer{NetDialer: &n.dialer, Config: n.speaking(protocol)}).DialContext(ctx, "tcp", address)
}

// NextPort returns the address one port up, where a node's actors are reached.
func NextPort(address string) (string, error) {
	host, text, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(text, 10, 16)
	if errors.Join(err, portErr) != nil || port == 0 || port == 65535 {
		return "", fmt.Errorf("%q is not HOST:PORT with a port from 1 to 65534", address)
	}
	return net.JoinHostPort(host, strconv.FormatUint(port+1, 10)), nil
}
