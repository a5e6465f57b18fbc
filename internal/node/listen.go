package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/gateway/socket"
	"github.com/troupe-run/troupe/internal/kit/port"
	"github.com/troupe-run/troupe/internal/node/config"
)

// listen binds both ports, and notes how a client on this machine reaches them.
func (n *Node) listen(c config.Config) (httpListener, mqttListener net.Listener, err error) {
	n.guards = make(map[string]*port.Guard)
	for _, name := range []string{"http", "mqtt"} {
		n.guards[name] = port.NewGuard(name, port.Clients, n.log)
		n.Metrics().MustRegister(n.guards[name].Metric())
	}
	var secure *tls.Config
	httpScheme, mqttScheme := "http", "tcp"
	if c.TLS.Cert != "" {
		n.certificate = &certificate{files: c.TLS, log: n.log}
		if _, err := n.certificate.get(nil); err != nil {
			return nil, nil, fmt.Errorf("cannot load the TLS certificate: %w", err)
		}
		secure, httpScheme, mqttScheme = &tls.Config{GetCertificate: n.certificate.get, MinVersion: tls.VersionTLS12}, "https", "tls"
		if n.Contact.Cert, err = filepath.Abs(c.TLS.Cert); err != nil {
			return nil, nil, err
		}
	}
	if httpListener, err = n.bind("HTTP", c.HTTP, secure); err != nil {
		return nil, nil, err
	}
	if mqttListener, err = n.bind("MQTT", c.MQTT, secure); err != nil {
		return nil, nil, err
	}
	n.Contact.HTTP, n.Contact.MQTT = localURL(httpScheme, httpListener), localURL(mqttScheme, mqttListener)
	return httpListener, mqttListener, nil
}

func (n *Node) bind(protocol, address string, secure *tls.Config) (net.Listener, error) {
	flag := strings.ToLower(protocol)
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("--%s %s is not HOST:PORT; write 127.0.0.1:PORT for this machine alone, or :PORT for the network", flag, address)
	}
	listener, err := port.Listen(context.Background(), address)
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen for %s on %s: %w; free it, or choose another address with --%s", protocol, address, failed.Err, flag)
	}
	n.listeners = append(n.listeners, listener)
	if listener = socket.Lean(n.guards[flag].Before(listener)); secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return listener, nil
}

// logRoom says how many clients the limit on open files allows. It warns if those are few,
// or fewer than the settings ask for.
func (n *Node) logRoom(wanted uint) {
	const few = 1000
	limit, clients := port.Room()
	fields := []zap.Field{zap.Int("limit", limit), zap.Int("connections", clients)}
	switch {
	case limit == 0:
	case uint(clients) < cmp.Or(wanted, few):
		n.log.Warn("the limit on open files allows few clients; raise it with ulimit -n or LimitNOFILE", fields...)
	default:
		n.log.Info("the limit on open files allows this many clients", fields...)
	}
}

func localURL(scheme string, listener net.Listener) string {
	address, _ := listener.Addr().(*net.TCPAddr)
	host := address.IP.String()
	if address.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(address.Port))
}

// certificate reads its files again now and then, so that a renewal needs no
// restart.
type certificate struct {
	log *zap.Logger

	mu     sync.Mutex
	files  config.TLS
	loaded *tls.Certificate
	at     time.Time
}

func (c *certificate) source() config.TLS {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.files
}

func (c *certificate) replace(files config.TLS, loaded *tls.Certificate) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.files, c.loaded, c.at = files, loaded, time.Now()
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.at) < time.Minute {
		return c.loaded, nil
	}
	c.at = time.Now()
	switch fresh, err := tls.LoadX509KeyPair(c.files.Cert, c.files.Key); {
	case err == nil:
		c.loaded = &fresh
	case c.loaded == nil:
		return nil, err
	default:
		c.log.Warn("keeping the old TLS certificate", zap.Error(err))
	}
	return c.loaded, nil
}
