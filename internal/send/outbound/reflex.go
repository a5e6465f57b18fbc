package outbound

import (
	"crypto/rand"
	"net/http"
)

// reflexHeader marks an engine.Request that is Reflexive.
const reflexHeader = "Troupe-Callback"

// reflexMark tells this process from another that has a location of the same name.
var reflexMark = rand.Text()

// HandBack answers a request if a script in this process made it of its own
// location, and reports whether it did.
func HandBack(w http.ResponseWriter, r *http.Request) bool {
	if r.Header.Get(reflexHeader) != reflexMark {
		return false
	}
	w.Header().Set(reflexHeader, reflexMark)
	w.WriteHeader(http.StatusConflict)
	return true
}
