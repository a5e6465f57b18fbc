package console_test

import (
	"encoding/json"
	"io/fs"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe/console"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func signInLink(t *testing.T, c harness.Client) string {
	t.Helper()
	var link console.Link
	harness.Check(t, json.Unmarshal([]byte(c.Call(console.Address, console.LinkOperation, "").Body), &link))
	return link.URL
}

func TestServing(t *testing.T) {
	n := harness.Start(t, "")
	stranger := n.Anonymous()
	redeem := func(link string) harness.Reply {
		_, code, _ := strings.Cut(link, "/console/#code=")
		return stranger.Do(http.MethodPost, "/console/session", `{"code": "`+code+`"}`)
	}

	t.Run("a browser is led to the page", func(t *testing.T) {
		for _, path := range []string{"/", "/console", "/console/"} {
			r := stranger.Do(http.MethodGet, path, "", "Accept", "text/html")
			if !strings.Contains(r.Body, "<title>Troupe</title>") || !strings.HasPrefix(r.Header.Get("Content-Security-Policy"), "default-src 'none';") {
				t.Errorf("%s: %s with %v", path, r, r.Header)
			}
		}
		harness.Equal(t, stranger.Do(http.MethodGet, "/", "").Code, http.StatusUnauthorized)
	})

	t.Run("files", func(t *testing.T) {
		r := stranger.Do(http.MethodGet, "/console/main.js", "")
		harness.Equal(t, r.Header.Get("Content-Type"), "text/javascript; charset=utf-8")
		harness.Equal(t, stranger.Do(http.MethodGet, "/console/main.js", "", "If-None-Match", r.Header.Get("ETag")).Code, http.StatusNotModified)
		harness.Equal(t, stranger.Do(http.MethodPut, "/console/main.js", "").Code, http.StatusMethodNotAllowed)
		for _, path := range []string{"missing.js", "lib", "lib/", "../console.go"} {
			harness.Equal(t, stranger.Do(http.MethodGet, "/console/"+path, "").Code, http.StatusNotFound)
		}
	})

	t.Run("a link gives its asker's token, once", func(t *testing.T) {
		for _, asker := range []harness.Client{n.Client, n.As(`{"id": "ops", "role": "operator"}`)} {
			link := signInLink(t, asker)
			if !strings.HasPrefix(link, n.URL+"/console/#code=") || strings.Contains(link+n.Log.String(), asker.Token) {
				t.Errorf("the link is %s, and the log:\n%s", link, n.Log)
			}
			r := redeem(link)
			harness.Equal(t, r.Get("token"), `"`+asker.Token+`"`)
			harness.Equal(t, r.Header.Get("Cache-Control"), "no-store")
			harness.Equal(t, redeem(link).Error, "this link has been used or has expired; troupe console prints a new one")
		}
	})

	t.Run("refusals", func(t *testing.T) {
		gone := n.As(`{"id": "gone", "role": "operator"}`)
		link := signInLink(t, gone)
		n.Call("service/cluster", "token_revoke", `{"id": "gone"}`)
		harness.Equal(t, redeem(link).Code, http.StatusUnauthorized)
		gone.Fails(console.Address, console.LinkOperation, "", cluster.StatusUnauthorized, "revoked")
		stranger.Fails(console.Address, console.LinkOperation, "", cluster.StatusUnauthorized, "a token is needed")
		harness.Equal(t, redeem("/console/#code="+strings.Repeat("A", 2000)).Status, cluster.StatusInvalid)
	})
}

// The policy has browsers refuse these, but only some know trusted types.
func TestFilesParseNoMarkupAndLoadNothingFromOutside(t *testing.T) {
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|setHTML|DOMParser|document\.write|srcdoc|\beval\(|https?://[^"]*`)
	web := os.DirFS("web")
	harness.Check(t, fs.WalkDir(web, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := fs.ReadFile(web, path)
		for _, found := range forbidden.FindAllString(string(text), -1) {
			if found != "http://www.w3.org/2000/svg" {
				t.Errorf("%s has %s", path, found)
			}
		}
		return err
	}))
}
