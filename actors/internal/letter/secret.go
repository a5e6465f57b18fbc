package letter

import (
	"cmp"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine"
)

// A letter is stored with its rule's secrets, which every attempt needs. They
// are taken out of whatever is shown of it.

const mask = "****"

// Masked returns l as it may be shown.
func (l *Letter) Masked() *Letter {
	masked := *l
	masked.Action = mapSecrets(l.Action, func(string) string { return mask })
	masked.Action.Author = ""
	return &masked
}

// Scrub takes l's secrets and any others out of an error. Servers do quote what
// they refuse.
func (l *Letter) Scrub(text string, others ...string) string {
	const shortest = 4 // what is shorter would garble the text, and is no secret
	secrets := slices.Clone(others)
	mapSecrets(l.Action, func(secret string) string {
		plain, _ := url.QueryUnescape(secret)
		_, credentials, _ := strings.Cut(secret, " ") // after "Bearer" or the like
		secrets = append(secrets, secret, plain, credentials)
		return secret
	})
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	for _, secret := range secrets {
		if len(secret) >= shortest {
			text = strings.ReplaceAll(text, secret, mask)
		}
	}
	return text
}

// mapSecrets returns a copy of an action with each secret replaced by what f
// makes of it.
func mapSecrets(a engine.Action, f func(string) string) engine.Action {
	hide := func(secret *string) {
		if *secret != "" {
			*secret = f(*secret)
		}
	}
	if a.Server != nil {
		a.Server = new(*a.Server)
		a.Server.Host = mapURL(a.Server.Host, f)
		hide(&a.Server.User)
		hide(&a.Server.Password)
	}
	if a.Update != nil {
		a.Update, a.Target = new(*a.Update), mapURL(a.Target, f)
		hide(&a.Update.Trust)
	}
	if a.Type == "post" {
		a.Target, a.Headers = mapURL(a.Target, f), maps.Clone(a.Headers)
		for name, text := range a.Headers {
			if name != "Content-Type" && name != "Accept" && !strings.HasPrefix(name, "Fiware-") {
				a.Headers[name] = f(text)
			}
		}
	}
	return a
}

// urlSecret finds where URLs carry keys: before the host, in the values of the
// query, and, as webhooks do, in a long level of the path.
var urlSecret = regexp.MustCompile(`^(\w+://)(?:([^/?]*)@)?[^/?]*|(/)([^/?]{20,})|([?&][^=&]*=|[?&])([^&]*)`)

func mapURL(text string, f func(string) string) string {
	var out strings.Builder
	done := 0
	for _, groups := range urlSecret.FindAllStringSubmatchIndex(text, -1) {
		for _, group := range []int{2, 4, 6} {
			if from, to := groups[2*group], groups[2*group+1]; from < to {
				out.WriteString(text[done:from] + f(text[from:to]))
				done = to
			}
		}
	}
	return out.String() + text[done:]
}
