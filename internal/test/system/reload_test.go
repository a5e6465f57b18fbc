//go:build unix

package system

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// certificateFor returns a certificate for loopback and its key in one text, and has roots trust it.
func certificateFor(t *testing.T, name string, roots *x509.CertPool) string {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	harness.Check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	harness.Check(t, err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	roots.AppendCertsFromPEM(text)
	return string(text)
}

func TestSIGHUPReloadsTheCertificateAndTheLogLevel(t *testing.T) {
	t.Parallel()
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	first, renewed := certificateFor(t, "first", trust.RootCAs), certificateFor(t, "renewed", trust.RootCAs)
	cert, moved := harness.WriteFile(t, "a.pem", first), harness.WriteFile(t, "b.pem", certificateFor(t, "moved", trust.RootCAs))
	settings := func(cert, more string) string { return fmt.Sprintf("tls: {cert: %q, key: %[1]q}\n%s", cert, more) }
	file := harness.WriteFile(t, "troupe.yaml", settings(cert, ""))
	p := harness.NewProcess(t, "--config", file)
	p.URL, p.HTTPClient.Transport = strings.Replace(p.URL, "http:", "https:", 1), &http.Transport{TLSClientConfig: trust}
	p.Start()
	p.Await()

	for _, step := range []struct{ cert, settings, says, serves, level string }{
		{renewed, settings(cert, "log: {level: debug}"), "reloaded", "renewed", "debug"},
		{"half a file", settings(cert, ""), "cannot load the TLS certificate " + cert, "renewed", "debug"},
		{first, settings(cert, "log: {level: loud}"), "must be debug, info, warn or error", "renewed", "debug"},
		{first, settings(cert, "lgo: {}"), "there is no setting lgo", "renewed", "debug"},
		{first, settings(cert, "election_timeout: 1ms"), "must be from 100ms to 10s", "renewed", "debug"},
		{first, "", "turning TLS on or off needs a restart", "renewed", "debug"},
		{first, settings(moved, "limits: {facts: 5}"), `need a restart  {"settings": ["limits"]}`, "moved", "info"},
	} {
		harness.Check(t, os.WriteFile(cert, []byte(step.cert), 0o600))
		harness.Check(t, os.WriteFile(file, []byte(step.settings), 0o600))
		before := len(p.Log.String())
		p.Signal(syscall.SIGHUP)
		harness.Eventually(t, "the log says "+step.says, func() bool {
			p.Await()
			return strings.Contains(p.Log.String()[before:], step.says)
		})
		for _, url := range []string{p.URL, p.Broker} {
			_, address, _ := strings.Cut(url, "://")
			conn, err := (&tls.Dialer{Config: trust}).DialContext(t.Context(), "tcp", address)
			harness.Check(t, err)
			harness.Equal(t, conn.(*tls.Conn).ConnectionState().PeerCertificates[0].Subject.CommonName, step.serves)
			conn.Close()
		}
		harness.Equal(t, p.Call("service/observe", "log_get", "").Get("level"), `"`+step.level+`"`)
	}
	harness.Equal(t, strings.Count(p.Log.String(), "need a restart"), 1)
	if output, err := harness.Command(t, "cluster", "status", "--data", p.Dir).CombinedOutput(); err != nil {
		t.Errorf("the command line does not trust the certificate in its new place: %s", output)
	}
	p.Stop()
}
