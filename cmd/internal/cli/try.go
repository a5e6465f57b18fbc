package cli

import (
	"cmp"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

// suggest prints each sample as a command for a POSIX shell in any folder. The
// command looks the token up, so the output holds no secret.
func suggest(w io.Writer, samples []project.Sample, s config.Config, contact node.Contact) error {
	broker, err := url.Parse(contact.MQTT)
	if err != nil {
		return err
	}
	token := `"$` + systemTokenVariable + `"`
	if s.SystemToken == "" {
		file, err := filepath.Abs(filepath.Join(s.Data, node.TokenFile))
		if err != nil {
			return err
		}
		token = `"$(cat ` + quote(file) + `)"`
	}
	publish := fmt.Sprintf("mosquitto_pub -h %s -p %s -u %s -P %s", quote(broker.Hostname()), broker.Port(), remote.SystemID, token)
	if contact.Cert != "" {
		// --insecure skips only the name, and a certificate seldom has the loopback address.
		publish += " --cafile " + quote(contact.Cert) + " --insecure"
	}
	for _, sample := range samples {
		about := printable(strings.TrimRight(cmp.Or(sample.About, "Try it"), ".:"))
		if _, err := fmt.Fprintf(w, "\n%s:\n\n  %s -t %s -m %s\n\n", about, publish, quote(sample.Topic), quote(sample.Payload)); err != nil {
			return err
		}
	}
	return nil
}

var plainWord = regexp.MustCompile(`^[\w./:-]+$`)

// quote makes text one word of a POSIX shell. What a terminal would not show is
// spelled in octal, so that the user sees all that is pasted.
func quote(text string) string {
	switch {
	case plainWord.MatchString(text):
		return text
	case printable(text) == text:
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	var octal strings.Builder
	for _, b := range []byte(text) {
		if b < ' ' || b > '~' || strings.IndexByte(`'\%!-`, b) >= 0 {
			fmt.Fprintf(&octal, `\%03o`, b)
		} else {
			octal.WriteByte(b)
		}
	}
	return `"$(printf '` + octal.String() + `')"`
}
