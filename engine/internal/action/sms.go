package action

import (
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

type sms struct {
	from, to, text template.Text
	protocol       string // "gateway", "smpp", or empty for the node's choice
	server         *server
}

func parseSMS(p, perseoBody form.Field) *sms {
	p.Only("to", "from", "body", "sms", "smpp")
	to, from := p.Get("to").Required(), p.Get("from")
	s := &sms{to: parseTextIn(to, joined(to.Value)), text: parseText(textOf(p, perseoBody).Required())}
	own := p.Get("sms")
	if own.Present {
		s.protocol, s.server = "gateway", parseGateway(own)
	} else if own = p.Get("smpp"); own.Present {
		s.protocol, s.server = "smpp", parseSMPP(own)
	}
	if own.Get("from").Present {
		from = own.Get("from")
	}
	s.from = parseText(from)
	return s
}

// compose makes a message for each number, so that each is retried by itself.
func (s *sms) compose(m Message, f *filler) (messages []Message) {
	m.Name, m.Body, m.Server = s.protocol, f.text(s.text, template.Plain), s.server.fill(f)
	if from := f.text(s.from, template.Header); from != "" {
		m.Headers = map[string]string{"From": from}
	}
	numbers := splitNumbers(joined(f.value(s.to, template.Needed)), s.protocol == "smpp")
	if len(numbers) == 0 || len(numbers) > maxRecipients {
		f.failf("an SMS needs from 1 to %d numbers, and this one has %d", maxRecipients, len(numbers))
		return nil
	}
	for _, m.Target = range numbers {
		if !phoneNumber.MatchString(m.Target) {
			f.failf("%s is no phone number", value.String(m.Target).Brief())
		}
		messages = append(messages, m)
	}
	return messages
}

var (
	phoneNumber = regexp.MustCompile(`^\+?\d[\d.-]{1,30}$`)
	// oneNumber is no longer than E.164 allows.
	oneNumber = regexp.MustCompile(`^\+?([ .-]*\d){1,15}$`)
)

// splitNumbers reads a list. Perseo parts numbers by spaces for its gateway, but
// allows spaces within one for SMPP. So here a space parts them, unless what is
// around it fits in one number, which is international or for SMPP.
func splitNumbers(list string, smpp bool) (numbers []string) {
	for _, item := range splitList(list) {
		if (smpp || item[0] == '+') && oneNumber.MatchString(item) {
			item = strings.ReplaceAll(item, " ", "")
		}
		numbers = append(numbers, strings.Fields(item)...)
	}
	return numbers
}
