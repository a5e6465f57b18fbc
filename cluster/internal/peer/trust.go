package peer

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"time"
)

// ErrSecret means that the other node does not know this node's secret.
var ErrSecret = errors.New("it has another TROUPE_CLUSTER_SECRET than this node; give all nodes the same one")

// trust returns mutual TLS in which each side proves that it knows the secret.
//
// Every node derives the same key from it, and accepts that key alone. A
// certificate authority would add nothing, as each node could derive that too,
// and would make the cluster depend on clocks. The public key is visible to
// whoever connects, so the derivation is slow, to make guessing slow.
func trust(secret string) (*tls.Config, error) {
	const rounds = 200_000
	seed, err := pbkdf2.Key(sha256.New, secret, []byte("troupe cluster key"), rounds, ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	public, _ := key.Public().(ed25519.PublicKey)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		Certificates:       []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection pins the key in place of a chain
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return ErrSecret
			}
			return nil
		},
	}, nil
}
