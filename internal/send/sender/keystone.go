package sender

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/engine"
)

// tokens are those that Keystone has given, by trust. Each is kept until a
// broker refuses it.
type tokens = lru.Cache[string, *token]

type token struct {
	mu   sync.Mutex // held while it is fetched, so that many updates ask once
	text string
}

func newTokens() *tokens {
	const most = 4096
	cache, _ := lru.New[string, *token](most) // fails only for a size below one
	return cache
}

// token returns one for a trust, other than the one that has been refused.
func (a *attempt) token(trust, refused string) (_ string, err error) {
	t := new(token)
	if known, ok, _ := a.tokens.PeekOrAdd(trust, t); ok {
		t = known
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.text == "" || t.text == refused {
		t.text, err = a.fetchToken(trust)
	}
	a.secrets = append(a.secrets, t.text)
	return t.text, err
}

// tokenRequest is the body of Keystone's POST /v3/auth/tokens.
type tokenRequest struct {
	Auth struct {
		Identity struct {
			Methods  []string `json:"methods"`
			Password struct {
				User struct {
					Domain   reference `json:"domain"`
					Name     string    `json:"name"`
					Password string    `json:"password"`
				} `json:"user"`
			} `json:"password"`
		} `json:"identity"`
		Scope map[string]reference `json:"scope"`
	} `json:"auth"`
}

type reference struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

func (a *attempt) fetchToken(trust string) (string, error) {
	keystone := a.config.Keystone
	var r tokenRequest
	account, listed := keystone.Trusts[trust]
	switch {
	case listed:
		r.Auth.Scope = map[string]reference{"domain": {Name: account.Domain}}
	case keystone.User != "":
		account, r.Auth.Scope = keystone.Account, map[string]reference{"OS-TRUST:trust": {ID: trust}}
	default:
		return "", finalf("the rule's trust is not among keystone.trusts of the configuration, and there is no keystone.user to hold it")
	}
	r.Auth.Identity.Methods = []string{"password"}
	user := &r.Auth.Identity.Password.User
	user.Domain.Name, user.Name, user.Password = cmp.Or(account.Domain, "Default"), account.User, account.Password
	a.secrets = append(a.secrets, account.Password)

	base := strings.TrimSuffix(strings.TrimSuffix(cmp.Or(account.URL, keystone.URL), "/"), "/v3")
	response, err := a.call(a.own, engine.Request{
		Method: http.MethodPost, URL: base + "/v3/auth/tokens", Body: encode(r),
		Header: http.Header{"Content-Type": {"application/json"}, "Fiware-Correlator": {a.letter.Correlator}},
	})
	text := response.Header.Get("X-Subject-Token")
	if err == nil && text == "" {
		err = finalf("the answer has no X-Subject-Token")
	}
	if err != nil {
		return "", setback{error: fmt.Errorf("asking Keystone for a token: %w", err), final: setbackOf(err).final}
	}
	return text, nil
}
