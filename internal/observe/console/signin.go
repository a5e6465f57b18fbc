package console

import (
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// A link is asked for as any operation is, but only over HTTP. It stands for the
// caller's own token, which an operation is never shown.
const (
	Address       = "service/console"
	LinkOperation = "link"

	linkPath   = "/v1/" + Address + "/:request/" + LinkOperation
	redeemPath = root + "session"
)

// Link signs in to the console, once.
type Link struct {
	// URL has its code in the fragment, which a browser sends to no server.
	URL string `json:"url"`
	// Minutes is how long it is good for.
	Minutes int `json:"minutes"`
}

func (c *console) link(w http.ResponseWriter, r *http.Request) {
	token := httpapi.Token(r)
	if token == "" {
		refuse(w, cluster.Failf(cluster.StatusUnauthorized, "a link stands for a token, so a token is needed to get one"))
		return
	}
	pass, err := c.tokens.Admit("", token)
	if err != nil {
		refuse(w, err)
		return
	}
	page := url.URL{Scheme: "http", Host: r.Host, Path: root, Fragment: "code=" + c.codes.issue(pass.ID, token, time.Now())}
	if r.TLS != nil {
		page.Scheme = "https"
	}
	answer(w, http.StatusOK, struct {
		Status cluster.Status `json:"status"`
		Link
	}{cluster.StatusSuccess, Link{page.String(), int(codeLife / time.Minute)}})
}

func (c *console) redeem(w http.ResponseWriter, r *http.Request) {
	const maxBody = 1 << 10
	var params struct{ Code string }
	if err := json.UnmarshalDecode(jsontext.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody), jsonopt.Classic), &params); err != nil {
		refuse(w, cluster.Failf(cluster.StatusInvalid, `the body must be {"code": "..."}: %w`, err))
		return
	}
	token, ok := c.codes.redeem(params.Code, time.Now())
	if !ok {
		refuse(w, cluster.Failf(cluster.StatusUnauthorized, "this link has been used or has expired; troupe console prints a new one"))
		return
	}
	if _, err := c.tokens.Admit("", token); err != nil {
		refuse(w, err)
		return
	}
	answer(w, http.StatusOK, map[string]string{"status": string(cluster.StatusSuccess), "token": token})
}

func refuse(w http.ResponseWriter, err error) {
	failure := cluster.Fail(err)
	code := httpapi.Code(failure.Status)
	if failure.Status == cluster.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
		code = http.StatusUnauthorized
	}
	answer(w, code, jsontext.Value(failure.JSON))
}

func answer(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_ = json.MarshalEncode(jsontext.NewEncoder(w, jsonopt.Classic), body) // a client that has gone cannot be told so
}
