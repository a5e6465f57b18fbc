package sender_test

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"net/mail"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// postOffice is a mail server with one account. It has no mailbox "gone".
type postOffice struct {
	port  int
	ca    string
	mails chan *mailSession
	// greylist is how many mails it will yet read and then put off.
	greylist atomic.Int32
}

// mailSession implements smtp.AuthSession.
type mailSession struct {
	office     *postOffice
	secure     bool
	user, from string
	to         []string
	data       string
}

func newPostOffice(t *testing.T, security string) *postOffice {
	t.Helper()
	certified := httptest.NewTLSServer(nil)
	certified.Close()
	listener, port := listen(t)
	o := &postOffice{port: port, mails: make(chan *mailSession, 8)}
	o.ca = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw}))
	server := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) {
		_, secure := c.TLSConnectionState()
		return &mailSession{office: o, secure: secure}, nil
	}))
	server.AllowInsecureAuth, server.ErrorLog = true, log.New(io.Discard, "", 0)
	switch config := (&tls.Config{Certificates: certified.TLS.Certificates}); security {
	case "starttls":
		server.TLSConfig = config
	case "implicit":
		listener = tls.NewListener(listener, config)
	}
	go func() { _ = server.Serve(listener) }() // ends with the listener
	return o
}

func (*mailSession) AuthMechanisms() []string { return []string{sasl.Plain} }
func (*mailSession) Reset()                   {}
func (*mailSession) Logout() error            { return nil }

func (s *mailSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		if password != "open sesame" {
			return &smtp.SMTPError{Code: 535, Message: password + " is wrong"}
		}
		s.user = user
		return nil
	}), nil
}

func (s *mailSession) Mail(from string, _ *smtp.MailOptions) error {
	s.from = from
	return nil
}

func (s *mailSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	if strings.HasPrefix(to, "gone@") {
		return &smtp.SMTPError{Code: 550, Message: "no such mailbox"}
	}
	s.to = append(s.to, to)
	return nil
}

func (s *mailSession) Data(r io.Reader) error {
	data, err := io.ReadAll(r)
	s.data = string(data)
	if s.office.mails <- s; s.office.greylist.Add(-1) >= 0 {
		return &smtp.SMTPError{Code: 451, Message: "come back later"}
	}
	return err
}

func (s *mailSession) envelope() string { return fmt.Sprintln(s.secure, s.user, s.from, s.to) }

func TestMailGoesThroughTheNodesServer(t *testing.T) {
	office := newPostOffice(t, "starttls")
	office.greylist.Store(1)
	n := harness.Start(t, fmt.Sprintf(`{smtp: {host: 127.0.0.1, port: %d, user: node, password: open sesame, from: node@x.example, tls: required, ca: %q},
		outbound: {allow: ["127.0.0.1:1"]}}`, office.port, harness.WriteFile(t, "ca.pem", office.ca)))
	act(n, `{"type": "email", "template": "<p>${room}: ${t}</p>", "parameters": {"to": "a@x.example; b@x.example", "bcc": "hidden@x.example", "subject": "${t} °C"}}`)

	putOff, taken := harness.Receive(t, office.mails), harness.Receive(t, office.mails)
	harness.Equal(t, taken.envelope(), "true node node@x.example [a@x.example b@x.example hidden@x.example]\n")
	has(t, taken.data, "Subject: =?UTF-8?q?35_=C2=B0C?=", "Fiware-Correlator: c-1", "<p>&lt;attic&gt;: 35</p>", "\r\n<attic>: 35")
	harness.Equal(t, strings.Contains(taken.data, "hidden"), false)
	var ids [2]string
	for i, s := range []*mailSession{putOff, taken} {
		m, err := mail.ReadMessage(strings.NewReader(s.data))
		harness.Check(t, err)
		ids[i] = m.Header.Get("Message-ID")
	}
	has(t, ids[0], "@")
	harness.Equal(t, ids[0], ids[1])

	act(n, `{"type": "email", "parameters": {"to": "gone@x.example, a@x.example"}}`)
	has(t, harness.Receive(t, office.mails).envelope(), "[a@x.example]")
	dies(t, n, "sent to 1 of 2 recipients; to <gone@x.example>: 550")

	act(n, `{"type": "email", "parameters": {"to": "a@x.example", "smtp": {"host": "127.0.0.1", "port": %d}}}`, office.port)
	dies(t, n, "is not in outbound.allow")
}

func TestARuleNamesItsOwnMailServer(t *testing.T) {
	offices := map[string]*postOffice{"plain": newPostOffice(t, ""), "starttls": newPostOffice(t, "starttls"), "implicit": newPostOffice(t, "implicit")}
	n := harness.Start(t, fmt.Sprintf(`smtp: {host: 127.0.0.1, port: %d, user: node, password: open sesame}`, offices["plain"].port))
	const account, trusting = `"auth": {"user": "rule", "pass": "open sesame"}`, `"tls": {"rejectUnauthorized": false}`
	for _, c := range []struct{ office, options, envelope, cause string }{
		{office: "plain", options: `"secure": false`, envelope: "false  r@x.example"},
		{office: "plain", options: account, envelope: "false rule"},
		{office: "plain", options: `"requireTLS": true`, cause: "does not offer STARTTLS"},
		{office: "starttls", options: account + "," + trusting, envelope: "true rule"},
		{office: "starttls", options: fmt.Sprintf(`"tls": {"ca": [%q]}`, offices["starttls"].ca), envelope: "true "},
		{office: "starttls", options: `"ignoreTLS": true`, envelope: "false "},
		{office: "starttls", options: account, cause: "give its authority as the ca"},
		{office: "starttls", options: `"auth": {"user": "rule", "pass": "hunter2"},` + trusting, cause: "**** is wrong"},
		{office: "implicit", options: `"secure": true,` + account + "," + trusting, envelope: "true rule"},
	} {
		office := offices[c.office]
		act(n, `{"type": "email", "parameters": {"from": "r@x.example", "to": "a@x.example", "smtp": {"host": "127.0.0.1", "port": %d, %s}}}`, office.port, c.options)
		if c.cause != "" {
			dies(t, n, c.cause, "hunter2", "open sesame")
		} else {
			has(t, harness.Receive(t, office.mails).envelope(), c.envelope)
		}
	}
	act(n, `{"type": "email", "parameters": {"to": "a@x.example"}}`)
	dies(t, n, "no smtp.from")
}
