package httpapi

import (
	"net/http"

	"github.com/troupe-run/troupe/cluster"
)

// Page is a Dialect of one path, which can only be read.
type Page struct {
	Path string
	// Roles may read it, besides System.
	Roles []cluster.Role
	Get   func(*Exchange)
}

// Claims implements Dialect.
func (p Page) Claims(path string) bool { return path == p.Path }

// Serve implements Dialect.
func (p Page) Serve(x *Exchange) {
	switch err := x.pass.Needs("read "+p.Path, p.Roles...); {
	case err != nil:
		respond(x, cluster.Fail(err))
	case x.Request.Method != http.MethodGet && x.Request.Method != http.MethodHead:
		x.Header().Set("Allow", "GET, HEAD")
		write(x, http.StatusMethodNotAllowed, cluster.Fail(cluster.Failf(cluster.StatusInvalid, "%s is read with GET", p.Path)).JSON)
	default:
		p.Get(x)
	}
}
