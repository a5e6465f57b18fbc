package node

import (
	"net/http"

	"github.com/troupe-run/troupe/internal/config"
	"github.com/troupe-run/troupe/internal/console"
)

func (n *Node) withConsole(_ config.Config, api http.Handler) http.Handler {
	return console.Before(api, n.tokens)
}
