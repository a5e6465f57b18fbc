package action

import (
	"strconv"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// server is the template of a Server.
type server struct {
	fixed                      Server
	host, port, user, password template.Text
	escape                     template.Escape // for the host
}

// parseSMTP reads the options of nodemailer, which is what Perseo mails with.
func parseSMTP(f form.Field) *server {
	f.Only("host", "port", "secure", "requireTLS", "ignoreTLS", "auth", "tls")
	auth, tls := f.Get("auth"), f.Get("tls")
	auth.Only("user", "pass")
	tls.Only("rejectUnauthorized", "servername", "ca")
	s := parseAccount(f.Get("host").Required(), f.Get("port"), auth.Get("user"), auth.Get("pass"))
	switch {
	case f.Get("secure").Bool():
		s.fixed.TLS = "implicit"
	case f.Get("requireTLS").Bool():
		s.fixed.TLS = "required"
	case f.Get("ignoreTLS").Bool():
		s.fixed.TLS = "none"
	}
	verify := tls.Get("rejectUnauthorized")
	s.fixed.Insecure, s.fixed.ServerName = verify.Present && !verify.Bool(), tls.Get("servername").Text()
	for _, pem := range tls.Get("ca").Texts() {
		s.fixed.CA += pem + "\n"
	}
	return s
}

func parseSMPP(f form.Field) *server {
	f.Only("host", "port", "systemid", "password", "from")
	if f.Get("port").Present {
		f.Get("host").Required()
	}
	return parseAccount(f.Get("host"), f.Get("port"), f.Get("systemid"), f.Get("password"))
}

func parseGateway(f form.Field) *server {
	f.Only("URL", "API_KEY", "API_SECRET", "from")
	url := f.Get("URL")
	s := parseAccount(url, form.Field{}, f.Get("API_KEY"), f.Get("API_SECRET"))
	if url.Text() != "" {
		s.host, s.escape = parseURL(url), template.URL
	}
	return s
}

func parseAccount(host, port, user, password form.Field) *server {
	host.Is(value.KindString)
	return &server{host: parseText(host), port: parseText(port), user: parseSecret(user), password: parseSecret(password), escape: template.Needed}
}

// parseSecret is parseText with an error that quotes nothing.
func parseSecret(f form.Field) template.Text {
	if _, err := template.Parse(f.Value.Text()); err != nil {
		f.Failf(`has a "${" that starts no placeholder; write "$${" for the characters themselves`)
	}
	return parseText(f)
}

// fill returns nil if the rule leaves everything to the node.
func (s *server) fill(f *filler) *Server {
	if s == nil {
		return nil
	}
	filled := s.fixed
	filled.Host, filled.User, filled.Password = f.text(s.host, s.escape), f.text(s.user, template.Header), f.text(s.password, template.Header)
	if text := f.text(s.port, template.Needed); text != "" {
		port, err := strconv.ParseUint(text, 10, 16)
		if filled.Port = int(port); err != nil {
			f.failf("the port of the server is %q, and must be a number up to 65535", text)
		}
	}
	if filled == (Server{}) {
		return nil
	}
	return &filled
}
