// Package console serves the web console: files that a browser runs as they
// are, and the links that sign in to it. The pages call the public routes
// with their user's token, so they can do nothing that another client cannot.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/troupe-run/troupe/internal/gateway/access"
)

//go:embed web
var web embed.FS

const root = "/console/"

// policy lets a page load and call nothing but its own node. With no trusted
// types, the browser also refuses every way of turning a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes is not left to package mime, which asks the host. Windows may say
// that a script is text/plain, and a browser would not run it.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8",
	".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
}

type console struct {
	api    http.Handler
	tokens *access.Tokens
	codes  codes
}

// Before returns a handler that serves the console, and leaves all else to api.
func Before(api http.Handler, tokens *access.Tokens) http.Handler {
	return &console{api: api, tokens: tokens}
}

func (c *console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch p := r.URL.Path; {
	case p == linkPath && r.Method == http.MethodPost:
		c.link(w, r)
	case p == redeemPath && r.Method == http.MethodPost:
		c.redeem(w, r)
	case strings.HasPrefix(p, root):
		serveFile(w, r)
	case p+"/" == root, p == "/" && strings.Contains(r.Header.Get("Accept"), "text/html"):
		// Relative, which http.Redirect would undo, for a proxy that adds a prefix.
		w.Header().Set("Location", "."+root)
		w.WriteHeader(http.StatusFound)
	default:
		c.api.ServeHTTP(w, r)
	}
}

func serveFile(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "the console's files are read with GET", http.StatusMethodNotAllowed)
		return
	}
	name := strings.TrimPrefix(r.URL.Path, root)
	if name == "" {
		name = "index.html"
	}
	data, err := fs.ReadFile(web, "web/"+name)
	if err != nil {
		http.Error(w, "the console has no such file; it starts at "+root, http.StatusNotFound)
		return
	}
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	// Checked at each load, so that an upgrade never mixes old modules with new.
	header.Set("Cache-Control", "no-cache")
	header.Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(data)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
}
