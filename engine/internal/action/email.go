package action

import (
	"net/mail"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// maxRecipients is as many as every mail server must take at once.
const maxRecipients = 100

type email struct {
	from, to, cc, bcc mailboxes
	subject, text     template.Text
	mediaType         string
	server            *server
}

var htmlTag = regexp.MustCompile(`(?i)<(!doctype|/?(html|head|body|div|span|p|br|hr|a|b|i|u|em|strong|font|center|pre|h[1-6]|ul|ol|li|table|tr|td|img))(\s[^<>]*)?/?>`)

func parseEmail(p, perseoBody form.Field) *email {
	p.Only("from", "to", "cc", "bcc", "subject", "body", "smtp")
	e := &email{
		from: parseMailboxes(p.Get("from")), to: parseMailboxes(p.Get("to").Required()),
		cc: parseMailboxes(p.Get("cc")), bcc: parseMailboxes(p.Get("bcc")),
		subject: parseText(p.Get("subject")), text: parseText(textOf(p, perseoBody)), mediaType: plainType,
	}
	// The template decides, so that no device can turn a mail into HTML.
	if htmlTag.MatchString(e.text.Sample()) {
		e.mediaType = "text/html; charset=utf-8"
	}
	if smtp := p.Get("smtp"); smtp.Present {
		e.server = parseSMTP(smtp)
	}
	return e
}

func (e *email) compose(m Message, f *filler) []Message {
	m.Mail = &Mail{To: e.to.fill(f), CC: e.cc.fill(f), BCC: e.bcc.fill(f)}
	m.Headers = map[string]string{"Subject": f.text(e.subject, template.Header), "Content-Type": e.mediaType}
	m.Body, m.Server = f.text(e.text, template.Body(e.mediaType, false)), e.server.fill(f)
	if n := len(m.Mail.To) + len(m.Mail.CC) + len(m.Mail.BCC); n == 0 || n > maxRecipients {
		f.failf("a mail needs from 1 to %d recipients, and this one has %d", maxRecipients, n)
	}
	switch from := e.from.fill(f); len(from) {
	case 0:
	case 1:
		m.Headers["From"] = from[0]
	default:
		f.failf("a mail is from one address, not %d", len(from))
	}
	return []Message{m}
}

// mailboxes is a list of addresses. It is taken apart before it is filled in,
// so a value within an address or its name cannot add a recipient. Only a
// placeholder that is a whole item may stand for several.
type mailboxes []mailbox

type mailbox struct{ name, address template.Text }

var (
	listItem = regexp.MustCompile(`(\$\{[^}]*\}|"[^"]*"|[^,;])+`)
	named    = regexp.MustCompile(`^(.*)<([^<>]*)>$`)
)

func parseMailboxes(f form.Field) (list mailboxes) {
	for _, item := range splitList(strings.Join(f.Texts(), ",")) {
		name, address := splitMailbox(item)
		list = append(list, mailbox{parseTextIn(f, name), parseTextIn(f, address)})
	}
	return list
}

func splitList(text string) (items []string) {
	for _, item := range listItem.FindAllString(text, -1) {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func splitMailbox(item string) (name, address string) {
	if parts := named.FindStringSubmatch(item); parts != nil {
		return strings.Trim(parts[1], `" `), strings.TrimSpace(parts[2])
	}
	return "", item
}

func (list mailboxes) fill(f *filler) (filled []string) {
	add := func(name, address string) {
		parsed, err := mail.ParseAddress("<" + address + ">")
		if err != nil || strings.ContainsAny(address, "<>") {
			f.failf("%s is no mail address", value.String(address).Brief())
			return
		}
		parsed.Name = name
		filled = append(filled, parsed.String())
	}
	for _, box := range list {
		if name := f.text(box.name, template.Header); name != "" || !box.address.Lone() {
			add(name, f.text(box.address, template.Needed))
			continue
		}
		for _, item := range splitList(joined(f.value(box.address, template.Needed))) {
			add(splitMailbox(item))
		}
	}
	return filled
}
