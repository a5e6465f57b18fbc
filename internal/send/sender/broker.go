package sender

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
	"github.com/troupe-run/troupe/internal/send/outbound"
)

// broker is a context broker, as one attempt at an update reaches it.
type broker struct {
	*attempt
	*engine.Update
	client *outbound.Client
	url    string
	common http.Header
}

// connect returns the API of the broker that an update is for.
func (a *attempt) connect() (api, error) {
	u, own := a.action.Update, a.config.Broker
	b := &broker{attempt: a, Update: u, client: a.own, url: own.URL, common: a.header()}
	tenant, err := a.tenant()
	switch {
	case err != nil:
		return nil, err
	case a.action.Target != "":
		b.client, b.url = a.named, a.action.Target
	case u.Service != "" || u.Subservice != "":
		b.url = cmp.Or(own.PEP, own.URL)
	}
	if b.url = strings.TrimSuffix(b.url, "/"); b.url == "" {
		return nil, finalf("the rule names no broker, and the configuration has no context_broker.url")
	}
	if u.ID == "" {
		b.common.Del("Idempotency-Key") // there will be many calls, and no two alike
	}
	b.common.Set("Accept", "application/json")
	tenant.Mark(b.common)
	if cmp.Or(u.Version, own.Version) == "ld" {
		return newLinked(b, tenant, cmp.Or(u.Context, own.Context)), nil
	}
	return version2{b}, nil
}

// tenant returns whose entities an update is for, with an empty field for the
// broker's default. That is not left to what an event says of itself, and in the
// node's own broker a rule reaches only the tenants that its author may use.
func (a *attempt) tenant() (ngsi.Tenant, error) {
	u, home := a.action.Update, ngsi.TenantOf(a.letter.Location)
	named := ngsi.Tenant{Service: strings.ToLower(cmp.Or(u.Service, home.Service)), Path: cmp.Or(u.Subservice, home.Path)}
	whole, err := ngsi.NewTenant(named.Service, named.Path)
	if rights := a.letter.Rights(); err == nil && whole != home && a.action.Target == "" {
		err = rights.MayUse(whole.Location())
	}
	return named, err
}

// ask makes a call, and again with a new token if the one it had has expired.
func (b *broker) ask(method, path, body string) (response engine.Response, err error) {
	r := engine.Request{Method: method, URL: b.url + path, Header: b.common.Clone(), Body: body}
	if body != "" {
		r.Header.Set("Content-Type", "application/json")
	}
	token := ""
	for range 2 {
		if b.Trust != "" {
			if token, err = b.token(b.Trust, token); err != nil {
				return engine.Response{}, err
			}
			r.Header.Set("X-Auth-Token", token)
		}
		if response, err = b.call(b.client, r); response.Status != http.StatusUnauthorized || b.Trust == "" {
			break
		}
	}
	if response.Status == http.StatusUnauthorized || response.Status == http.StatusForbidden {
		err = finalf("%w", err) // and not rejected: it is no fault of the entities
	}
	return response, err
}
