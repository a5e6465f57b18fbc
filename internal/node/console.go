package node

import (
	"net/http"

	"github.com/troupe-run/troupe/internal/config"
)

func (n *Node) withConsole(_ config.Config, api http.Handler) http.Handler { return api }
