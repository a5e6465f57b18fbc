package httpapi

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

var errForeign = cluster.Failf(cluster.StatusUnauthorized, "a web page from another origin needs a token")

// checkOrigin keeps a web page from driving the node through the browser of
// someone who can reach it without a token. Unlike net/http's protection it
// covers GET, with which Rulio's routes change things.
func (g *Gateway) checkOrigin(r *http.Request) error {
	if !g.knownHost(r.Host) {
		return cluster.Failf(cluster.StatusUnauthorized, "callers without a token cannot use the host name %q; add it to hosts in the configuration", r.Host)
	}
	site, origin := r.Header.Get("Sec-Fetch-Site"), cmp.Or(r.Header.Get("Origin"), r.Header.Get("Referer"))
	if origin != "" {
		if page, err := url.Parse(origin); err != nil || !strings.EqualFold(page.Host, r.Host) {
			return errForeign
		}
	}
	// Over plain HTTP a browser says nothing of a page that hides its referrer,
	// unless the method is one that always has an Origin.
	silentBrowser := site == "" && origin == "" && r.Method != http.MethodPost && r.Header.Get("Accept-Language") != "" &&
		strings.HasPrefix(r.UserAgent(), "Mozilla/")
	if silentBrowser || site != "" && site != "same-origin" && site != "none" {
		return errForeign
	}
	return nil
}

// knownHost refuses names that a stranger could point at this node's address,
// to make a page of theirs its own origin.
func (g *Gateway) knownHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if net.ParseIP(host) != nil || !strings.Contains(host, ".") {
		return true
	}
	private := []string{".localhost", ".local", ".internal", ".home.arpa"}
	return slices.ContainsFunc(private, func(suffix string) bool { return strings.HasSuffix(host, suffix) }) ||
		slices.ContainsFunc(g.Hosts, func(name string) bool { return strings.EqualFold(name, host) })
}
