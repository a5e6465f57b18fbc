package sender

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/textproto"
	"strings"

	"github.com/k3a/html2text"
	"github.com/wneessen/go-mail"
	"github.com/wneessen/go-mail/smtp"

	"github.com/troupe-run/troupe/engine"
)

// envelope is a mail as its server is given it.
type envelope struct {
	from string
	to   []string
	data bytes.Buffer
}

func (a *attempt) email() error {
	own := a.config.SMTP
	server, client, err := a.server(engine.Server{
		Host: own.Host, Port: int(own.Port), User: own.User, Password: own.Password,
		TLS: own.TLS, Insecure: own.Insecure, ServerName: own.ServerName, CA: a.mailCA,
	}, "smtp.host")
	if err != nil {
		return err
	}
	e, err := a.compose()
	if err != nil {
		return finalf("%w", err)
	}
	err = withSMTP(a.ctx, client, server, e.send)
	a.count(e.data.Len(), 0, err)
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		s := setbackOf(err)
		s.error, s.final = err, permanent(reply)
		return s
	}
	return err
}

// compose writes the same mail in each attempt, so that a mailbox can know a
// repeat by its Message-ID.
func (a *attempt) compose() (*envelope, error) {
	headers, to := a.action.Headers, a.action.Mail
	from := cmp.Or(headers["From"], a.config.SMTP.From)
	if from == "" {
		return nil, errors.New(`the rule has no "from", and the configuration no smtp.from`)
	}
	m := mail.NewMsg(mail.WithNoDefaultUserAgent())
	if err := errors.Join(m.From(from), m.To(to.To...), m.Cc(to.CC...), m.Bcc(to.BCC...)); err != nil {
		return nil, err
	}
	m.Subject(headers["Subject"])
	m.SetDateWithValue(a.letter.Created)
	m.SetMessageIDWithValue(a.letter.ID + "@troupe.invalid")
	m.SetGenHeader("Auto-Submitted", "auto-generated")
	m.SetGenHeader("Fiware-Correlator", a.letter.Correlator)
	if text := a.action.Body; strings.HasPrefix(headers["Content-Type"], "text/html") {
		m.SetBodyString(mail.TypeTextPlain, html2text.HTML2Text(text))
		m.AddAlternativeString(mail.TypeTextHTML, text)
	} else {
		m.SetBodyString(mail.TypeTextPlain, text)
	}
	e := new(envelope)
	var errs [3]error
	e.from, errs[0] = m.GetSender(false)
	e.to, errs[1] = m.GetRecipients()
	_, errs[2] = m.WriteTo(&e.data)
	return e, errors.Join(errs[:]...)
}

func permanent(reply *textproto.Error) bool { return reply.Code >= 500 }

// send goes on past a recipient who is refused for good, so that one closed
// mailbox does not keep an alarm from the others.
func (e *envelope) send(c *smtp.Client) error {
	if err := c.Mail(e.from); err != nil {
		return fmt.Errorf("from %s: %w", e.from, err)
	}
	var refusals []error
	for _, to := range e.to {
		if err := c.Rcpt(to); err != nil {
			err = fmt.Errorf("to %s: %w", to, err)
			if reply, ok := errors.AsType[*textproto.Error](err); !ok || !permanent(reply) {
				return setback{error: err, rejected: ok}
			}
			refusals = append(refusals, err)
		}
	}
	if len(refusals) == len(e.to) {
		return summary(refusals)
	}
	w, err := c.Data()
	if err != nil {
		return err
	}
	_, err = w.Write(e.data.Bytes())
	if err = cmp.Or(err, w.Close()); err != nil || refusals == nil {
		return err
	}
	return setback{error: fmt.Errorf("sent to %d of %d recipients; %w", len(e.to)-len(refusals), len(e.to), summary(refusals)), partial: true}
}
