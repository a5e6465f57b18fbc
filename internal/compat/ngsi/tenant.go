// Package ngsi is what FIWARE's context brokers speak: tenants, and the notices
// in which they report entities.
package ngsi

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

// Tenant is a service and one of its paths. Paths do not nest here: each is a
// location of its own.
type Tenant struct{ Service, Path string }

// Default is the tenant of a request that names none, as in Perseo.
var Default = Tenant{"unknownt", "/"}

var (
	service = regexp.MustCompile(`^\w{1,50}$`)
	path    = regexp.MustCompile(`^/$|^(/\w{1,50}){1,10}$`)
)

// NewTenant checks a service and a path, either of which may be empty. Case
// counts only in the path.
func NewTenant(name, within string) (Tenant, error) {
	t := Default
	if name != "" {
		t.Service = strings.ToLower(name)
	}
	if within != "" {
		t.Path = within
	}
	switch {
	case name != "" && !service.MatchString(name):
		return t, cluster.Failf(cluster.StatusInvalid, "the service %.60q must be 1 to 50 letters, digits and underscores", name)
	case !path.MatchString(t.Path):
		return t, cluster.Failf(cluster.StatusInvalid, `the service path %.60q must be "/", or up to 10 levels that are each a "/" and 1 to 50 letters, digits and underscores`, within)
	}
	return t, nil
}

const prefix = "fiware/"

// Location returns the name of t's location.
func (t Tenant) Location() string { return prefix + t.Service + t.Path }

// TenantOf is the inverse of Location. It is zero for any other location.
func TenantOf(location string) Tenant {
	name, within, _ := strings.Cut(strings.TrimPrefix(location, prefix), "/")
	if t, err := NewTenant(name, "/"+within); err == nil && t.Location() == location {
		return t
	}
	return Tenant{}
}

// Mark names t in the header of a request, as far as it is not empty.
func (t Tenant) Mark(header http.Header) {
	if t.Service != "" {
		header.Set("Fiware-Service", t.Service)
	}
	if t.Path != "" {
		header.Set("Fiware-ServicePath", t.Path)
	}
}
