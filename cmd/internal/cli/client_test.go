package cli

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTheLocalTokenGoesOnlyToTheLocalNode(t *testing.T) {
	data := t.TempDir()
	runNode(t, data)
	contact, err := node.ReadContact(data)
	harness.Check(t, err)
	sh := shell{t: t, flags: []string{"--data", data}}
	for _, url := range []string{"", contact.MQTT, strings.Replace(contact.HTTP, "http://127.0.0.1", "localhost", 1) + "/"} {
		sh.ok("request", "service/cluster", "whoami", "--url", url)
	}

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		harness.Equal(t, r.Header.Get("Authorization"), "")
		http.NotFound(w, r)
	}))
	defer other.Close()
	sh.fails("does not answer as a Troupe node does: 404", "cluster", "status", "--url", other.URL)

	second := harness.Start(t, "")
	sh.fails("needs a token", "cluster", "status", "--url", second.URL)
	t.Setenv("TROUPE_URL", second.URL)
	t.Setenv("TROUPE_SYSTEM_TOKEN", harness.Token)
	sh.ok("cluster", "status")
}

func TestTLS(t *testing.T) {
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	secret, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	harness.Check(t, err)
	key := harness.WriteFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})))
	cert := harness.WriteFile(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw})))

	data := t.TempDir()
	runNode(t, data, "--tls-cert", cert, "--tls-key", key)
	contact, err := node.ReadContact(data)
	harness.Check(t, err)
	for _, url := range []string{contact.HTTP, contact.MQTT, strings.Replace(contact.HTTP, "https", "wss", 1)} {
		shell{t: t}.ok("cluster", "status", "--url", url, "--data", data)
		stranger := shell{t: t, flags: []string{"--url", url, "--token", contact.Token}}
		stranger.fails("unknown authority", "cluster", "status")
		stranger.ok("cluster", "status", "--ca", cert)
	}

	harness.Check(t, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: []byte("another")}), 0o600))
	shell{t: t}.fails("its certificate is not the one in", "cluster", "status", "--data", data)
}
