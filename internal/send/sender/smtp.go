package sender

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/wneessen/go-mail/smtp"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/send/outbound"
)

// withSMTP runs do in a session that is as secure as the server allows, and
// signed in if there is a user.
func withSMTP(ctx context.Context, client *outbound.Client, server engine.Server, do func(*smtp.Client) error) (err error) {
	const plainPort, implicitPort = 25, 465
	if server.TLS == "implicit" || server.TLS == "" && server.Port == implicitPort {
		server.TLS, server.Port = "implicit", cmp.Or(server.Port, implicitPort)
	}
	address := net.JoinHostPort(server.Host, strconv.Itoa(cmp.Or(server.Port, plainPort)))
	defer func() {
		if _, distrusted := errors.AsType[*tls.CertificateVerificationError](err); distrusted {
			err = finalf("%s: %w; give its authority as the ca, or turn the check off", address, err)
		} else if err != nil {
			err = fmt.Errorf("%s: %w", address, err)
		}
	}()
	conn, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer conn.Close()
	c, err := greet(conn, server)
	if err == nil && server.User != "" {
		err = signIn(c, server)
	}
	if err == nil {
		err = do(c)
		_ = c.Quit() // the fate of the mail is settled
	}
	return err
}

func greet(conn net.Conn, server engine.Server) (*smtp.Client, error) {
	config := &tls.Config{ServerName: cmp.Or(server.ServerName, server.Host), InsecureSkipVerify: server.Insecure} //nolint:gosec // only where it is asked for
	if server.CA != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(server.CA)) {
			return nil, finalf("the ca has no certificate in PEM")
		}
	}
	if server.TLS == "implicit" {
		conn = tls.Client(conn, config)
	}
	c, err := smtp.NewClient(conn, server.Host)
	if err != nil {
		return nil, err
	}
	name, _ := os.Hostname() // any name will do
	if err := c.Hello(cmp.Or(name, "localhost")); err != nil {
		return nil, err
	}
	switch offered, _ := c.Extension("STARTTLS"); {
	case server.TLS == "implicit", server.TLS == "none":
	case offered:
		err = c.StartTLS(config)
	case server.TLS == "required":
		err = finalf("TLS is required, and the server does not offer STARTTLS")
	}
	return c, err
}

// signIn passes over a server that asks for no account, as a local relay does.
// A password crosses a network in the clear only if TLS was turned off.
func signIn(c *smtp.Client, server engine.Server) error {
	asked, list := c.Extension("AUTH")
	offered, unencrypted := strings.Fields(strings.ToUpper(list)), server.TLS == "none"
	var err error
	switch {
	case !asked:
	case slices.Contains(offered, "PLAIN"):
		err = c.Auth(smtp.PlainAuth("", server.User, server.Password, server.Host, unencrypted))
	case slices.Contains(offered, "LOGIN"):
		err = c.Auth(smtp.LoginAuth(server.User, server.Password, server.Host, unencrypted))
	case slices.Contains(offered, "SCRAM-SHA-256"):
		err = c.Auth(smtp.ScramSHA256Auth(server.User, server.Password))
	case slices.Contains(offered, "CRAM-MD5"):
		err = c.Auth(smtp.CRAMMD5Auth(server.User, server.Password))
	default:
		return finalf("the server offers only %s, and none of PLAIN, LOGIN, SCRAM-SHA-256 and CRAM-MD5", list)
	}
	if errors.Is(err, smtp.ErrUnencrypted) {
		return finalf("the server offers no STARTTLS, so the password is not sent; to send it all the same, set smtp.tls to none, or ignoreTLS in the rule")
	} else if err != nil {
		return fmt.Errorf("signing in: %w", err)
	}
	return nil
}
