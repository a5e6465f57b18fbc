package remote

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

// SystemID is the id of the system token.
const SystemID = "system"

// Settings are what a user has said of the node to call. Any may be empty.
type Settings struct {
	URL, ID, Token string
	// Data is the folder of the local node, and CA a PEM file of certificates to trust.
	Data, CA string
}

// Target is a node, and how to be let in.
type Target struct {
	url       *url.URL
	id, token string
	tls       *tls.Config
	// local says that it is the node of the data folder.
	local bool
}

func (t Target) isHTTP() bool { return strings.HasPrefix(t.url.Scheme, "http") }

// Find completes settings from the data folder. The token that is kept there
// goes only to the node that is named there.
func Find(s Settings) (t Target, err error) {
	contact, err := node.ReadContact(s.Data)
	if err != nil && s.URL == "" {
		return t, fmt.Errorf("cannot find the local node: %w; give --url and --token", err)
	}
	t = Target{id: cmp.Or(s.ID, SystemID), token: strings.TrimSpace(s.Token)}
	if t.url, err = parseURL(cmp.Or(s.URL, contact.HTTP, config.Default().HTTP)); err != nil {
		return t, err
	}
	for _, own := range []string{contact.HTTP, contact.MQTT} {
		if u, err := parseURL(own); err == nil && sameListener(t.url, u) {
			// Its own address, since localhost may also lead to another on IPv6.
			t.local, t.url.Host, t.token = true, u.Host, cmp.Or(t.token, contact.Token)
		}
	}
	switch {
	case s.CA != "":
		t.tls, err = trust(s.CA)
	case t.local && contact.Cert != "":
		t.tls, err = pin(contact.Cert)
	}
	return t, err
}

var (
	plainSchemes  = []string{"http", "ws", "tcp", "mqtt"}
	secureSchemes = []string{"https", "wss", "tls", "mqtts"}
)

func parseURL(text string) (*url.URL, error) {
	whole := text
	if !strings.Contains(text, "://") {
		whole = "http://" + text
	}
	u, err := url.Parse(whole)
	switch {
	case err != nil || u.Hostname() == "" || !slices.Contains(slices.Concat(plainSchemes, secureSchemes), u.Scheme):
		return nil, fmt.Errorf("%q is no URL of a node; write one that starts with http://, https://, tcp://, tls://, ws:// or wss://", text)
	case u.User != nil:
		return nil, fmt.Errorf("the URL %s must not hold a user; give --id and --token", u.Redacted())
	}
	return u, nil
}

func sameListener(asked, own *url.URL) bool {
	sameHost := asked.Hostname() == own.Hostname() || asked.Hostname() == "localhost" && net.ParseIP(own.Hostname()).IsLoopback()
	return sameHost && asked.Port() == own.Port() && slices.Contains(secureSchemes, asked.Scheme) == slices.Contains(secureSchemes, own.Scheme)
}

func trust(file string) (*tls.Config, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("--ca: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("--ca: %s holds no PEM certificate", file)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}

// pin accepts only the very certificate that is first in a file. The usual
// check would fail, as a certificate seldom names the loopback address.
func pin(file string) (*tls.Config, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the local node's certificate: %w; give --ca", err)
	}
	leaf, rest := pem.Decode(data)
	for leaf != nil && leaf.Type != "CERTIFICATE" {
		leaf, rest = pem.Decode(rest)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		if leaf == nil || !bytes.Equal(state.PeerCertificates[0].Raw, leaf.Bytes) {
			return fmt.Errorf("its certificate is not the one in %s", file)
		}
		return nil
	}}, nil
}
