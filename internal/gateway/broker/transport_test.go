package broker_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func overWebSocket(c harness.Client) harness.Client {
	c.Broker = strings.Replace(c.URL, "http", "ws", 1) + "/mqtt"
	return c
}

func TestWebSocket(t *testing.T) {
	n := start(t, "")
	watcher := n.Connect().Listen("gone")
	page := overWebSocket(n.Client).Connect(func(o *paho.ClientOptions) { o.SetWill("gone", "page", 1, false).SetClientID("page") }).Listen("a")
	for _, payload := range []string{"small", strings.Repeat("x", 1<<20)} {
		page.Send("a", payload)
		page.Expect("a " + payload)
	}
	dial(t, n.Client, clientID("page"))
	_ = harness.Receive(t, page.Lost)
	watcher.Expect("gone page")
	if _, err := overWebSocket(n.Anonymous()).TryConnect(); err == nil {
		t.Error("a client came in without a token")
	}
}

func TestWebSocketFramesNeedNotMatchPackets(t *testing.T) {
	n := start(t, "")
	ws, _, err := websocket.Dial(t.Context(), overWebSocket(n.Client).Broker, &websocket.DialOptions{Subprotocols: []string{"mqtt"}}) //nolint:bodyclose // Dial does
	harness.Check(t, err)
	harness.Equal(t, ws.Subprotocol(), "mqtt")
	w := newWire(t, websocket.NetConn(t.Context(), ws, websocket.MessageBinary))
	_, connect := w.encode(packets.Connect, identity(n.Client))
	_, ping := w.encode(packets.Pingreq)
	for _, frame := range [][]byte{connect[:1], connect[1:5], append(connect[5:], ping...)} {
		_, err := w.Write(frame)
		harness.Check(t, err)
	}
	w.await(packets.Connack, 0)
	w.await(packets.Pingresp, 0)
	w.post("a/#", "", 0)
	w.await(packets.Disconnect, packets.ErrProtocolViolation.Code)
	_, err = w.read()
	harness.Equal(t, err, io.EOF) // which only a close frame gives
}

func TestPageOfAnotherOriginNeedsAToken(t *testing.T) {
	n := start(t, "anonymous: system")
	from := func(origin string) func(*paho.ClientOptions) {
		return func(o *paho.ClientOptions) { o.SetHTTPHeaders(http.Header{"Origin": {origin}}) }
	}
	guest := overWebSocket(n.Anonymous())
	guest.Connect()
	guest.Connect(from(n.URL))
	for _, origin := range []string{"https://elsewhere.example", "http://127.0.0.1", "null"} {
		_, err := guest.TryConnect(from(origin))
		contains(t, fmt.Sprint(err), "not Authorized")
		overWebSocket(n.Client).Connect(from(origin))
	}
}

// certificate returns the settings of a node with TLS on loopback, and the file
// of its certificate.
func certificate(t *testing.T) (settings, file string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "127.0.0.1"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	harness.Check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	harness.Check(t, err)
	write := func(kind string, data []byte) string {
		return harness.WriteFile(t, "file.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data})))
	}
	file = write("CERTIFICATE", cert)
	return fmt.Sprintf("tls: {cert: %q, key: %q}", file, write("PRIVATE KEY", key)), file
}

func TestTLS(t *testing.T) {
	settings, file := certificate(t)
	n := start(t, settings)
	trusted, err := os.ReadFile(file)
	harness.Check(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(trusted)
	trust := func(o *paho.ClientOptions) { o.SetTLSConfig(config) }

	c := n.Client
	c.URL, c.Broker = strings.Replace(c.URL, "http", "https", 1), strings.Replace(c.Broker, "tcp", "tls", 1)
	c.HTTPClient = &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
	lamp := token(c, "lamp", "device")
	page := overWebSocket(c).Connect(trust).Listen("a")
	lamp.Connect(trust).Send("a", "1")
	page.Expect("a 1")
	hello(t, n.Client).awaitEnd()
}
