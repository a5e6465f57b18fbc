//go:build external

package bridge_test

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os/exec"
	"os/user"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// mosquitto is a real one, which saves its state when it is stopped.
type mosquitto struct {
	harness.Client
	tb      testing.TB
	file    string
	command *exec.Cmd
	log     harness.Output
}

// runMosquitto takes any client, for its methods.
func runMosquitto(tb testing.TB, like harness.Client, address, more string) *mosquitto {
	tb.Helper()
	m := &mosquitto{Client: like.Anonymous(), tb: tb}
	m.Broker = "tcp://" + address
	me, err := user.Current()
	harness.Check(m.tb, err)
	const settings = "user %s\nallow_anonymous true\npersistence true\npersistence_location %s/\nmax_queued_messages 100000\nset_tcp_nodelay true\n%s%s\n"
	m.file = harness.WriteFile(m.tb, "mosquitto.conf", fmt.Sprintf(settings, me.Username, m.tb.TempDir(), listener(address), more))
	m.tb.Cleanup(func() {
		if m.stop(); m.tb.Failed() {
			m.tb.Logf("Mosquitto's log:\n%s", &m.log)
		}
	})
	m.start()
	return m
}

func listener(address string) string {
	host, port, _ := net.SplitHostPort(address)
	return fmt.Sprintf("listener %s %s\n", port, host)
}

func (m *mosquitto) start() {
	m.tb.Helper()
	path, _ := exec.LookPath("mosquitto")
	m.command = exec.CommandContext(m.tb.Context(), cmp.Or(path, "/usr/sbin/mosquitto"), "-c", m.file)
	m.command.Stderr = &m.log
	starts := strings.Count(m.log.String(), " running")
	harness.Check(m.tb, m.command.Start())
	harness.Eventually(m.tb, "Mosquitto runs", func() bool { return strings.Count(m.log.String(), " running") > starts })
}

func (m *mosquitto) stop() {
	if m.command.Process != nil {
		_ = m.command.Process.Signal(syscall.SIGTERM) // it may have ended with the test
		_ = m.command.Wait()
	}
}

// startBoth returns a node and a Mosquitto that it is connected to.
func startBoth(tb testing.TB, more, theirs string) (*harness.Node, *mosquitto) {
	tb.Helper()
	address := harness.FreeAddress(tb, "127.0.0.1")
	near := harness.Start(tb, settings(harness.Client{Broker: "mqtt://" + address}, more))
	edge := near.As(`{"id": "edge", "role": "device", "topics": ["#"]}`)
	far := runMosquitto(tb, near.Client, address, strings.NewReplacer("TROUPE", near.Config.MQTT, "EDGE", edge.Token).Replace(theirs))
	awaitState(tb, near.Client, "connected")
	return near, far
}

func TestMosquittoBridgesBack(t *testing.T) {
	t.Parallel()
	const back = "connection back\naddress TROUPE\nremote_username edge\nremote_password EDGE\n"
	for name, c := range map[string]struct {
		ours, theirs string
		copies       int
	}{
		"it does not":        {`in: ring/#, out: ring/#`, "", 1},
		"both push":          {`out: ring/#`, back + "topic ring/# out 1", 2},
		"both pull":          {`in: ring/#`, back + "topic ring/# in 1", 2},
		"both pull, clean":   {`in: ring/#`, back + "topic ring/# in 1\ncleansession true", 2},
		"both do both":       {`in: ring/#, out: ring/#`, back + "topic ring/# both 1", 4},
		"unannounced, in 5":  {`in: ring/#`, back + "topic ring/# in 1\nnotifications false\nbridge_protocol_version mqttv50", 2},
		"unannounced, named": {`in: ring/#, back: {user: edge, client_id: m}`, back + "topic ring/# in 1\nnotifications false\ncleansession true\nremote_clientid m", 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if c.theirs != "" {
				c.theirs += "\ntopic probe in 0"
			}
			near, far := startBoth(t, c.ours, c.theirs)
			if c.theirs != "" {
				there := far.Connect().Listen("probe")
				retain(t, near.Connect(), "probe", "its bridge is up")
				there.Next()
			}
			echoless(t, near.Client, far.Client, c.copies)
		})
	}
}

func TestMosquittoThatForgetsIsResubscribedAndSeeded(t *testing.T) {
	t.Parallel()
	near, far := startBoth(t, `in: a, out: state`, "persistence false")
	here := near.Connect().Listen("a")
	retain(t, here, "state", "on")
	await(t, near.Client, "it is sent", func(s status) bool { return s.Sent > 0 && s.Backlog == 0 })
	far.stop()
	awaitState(t, near.Client, "connecting")
	far.start()
	there := far.Connect().Listen("state")
	there.Expect("state on")
	there.Send("a", "1")
	here.Expect("a 1")
}

func TestMosquittoAndMessagesThatCannotCross(t *testing.T) {
	t.Parallel()
	near, far := startBoth(t, `in: in, out: out/#`, "acl_file "+harness.WriteFile(t, "acl", "topic in\ntopic out/open\n"))
	near.Config.Limits.Message = 1 << 10
	near.Restart()
	awaitState(t, near.Client, "connected")
	here, there := near.Connect().Listen("in"), far.Connect().Listen("out/open")

	for range 100 { // more than it may have under way
		there.Send("in", strings.Repeat("x", 100_000))
	}
	there.Send("in", "small")
	here.Expect("in small")

	here.Send("out/closed", "1")
	here.Send("out/open", "2")
	there.Expect("out/open 2")
	awaitError(t, near.Client, `"out/closed" was refused: the other broker says 0x87: not authorized`)
}

func TestMosquittoOverMutualTLS(t *testing.T) {
	t.Parallel()
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	write := func(kind string) func([]byte, error) string {
		return func(data []byte, err error) string {
			harness.Check(t, err)
			return harness.WriteFile(t, "file.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data})))
		}
	}
	cert := write("CERTIFICATE")(x509.CreateCertificate(rand.Reader, template, template, public, private))
	key := write("PRIVATE KEY")(x509.MarshalPKCS8PrivateKey(private))

	address, near := harness.FreeAddress(t, "127.0.0.1"), harness.Start(t, "")
	far := runMosquitto(t, near.Client, harness.FreeAddress(t, "127.0.0.1"), fmt.Sprintf("%scafile %[2]s\ncertfile %[2]s\nkeyfile %s\nrequire_certificate true", listener(address), cert, key))
	secure := harness.Client{Broker: "mqtts://" + address}
	reconfigure(t, near, settings(secure, "in: a"))
	awaitError(t, near.Client, "unknown authority")

	reconfigure(t, near, settings(secure, fmt.Sprintf("in: a, tls: {ca: %[1]q, cert: %[1]q, key: %q}", cert, key)))
	awaitState(t, near.Client, "connected")
	here := near.Connect().Listen("a")
	far.Connect().Send("a", "1")
	here.Expect("a 1")
}

func BenchmarkMosquitto(b *testing.B) {
	for _, way := range []string{"in", "out"} {
		b.Run(way, func(b *testing.B) {
			near, far := startBoth(b, way+": a", "")
			from, to := far.Connect(), near.Connect().Listen("a")
			if way == "out" {
				from, to = near.Connect(), far.Connect().Listen("a")
			}
			payload, ahead := make([]byte, 100), 0
			for b.Loop() {
				if from.Publish("a", 1, false, payload); ahead < 1000 {
					ahead++
				} else {
					<-to.Messages
				}
			}
			b.ReportMetric(float64(b.N-ahead)/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
