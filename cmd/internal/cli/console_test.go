package cli

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// tokenOfLink returns the token that the link in some output signs in with.
func tokenOfLink(t *testing.T, output string) string {
	t.Helper()
	link := regexp.MustCompile(`(http://\S+)/console/#code=(\w+)`).FindStringSubmatch(output)
	if link == nil {
		t.Fatalf("there is no link in:\n%s", output)
	}
	browser := harness.Client{URL: link[1], HTTPClient: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	return strings.Trim(browser.Do(http.MethodPost, "/console/session", `{"code": "`+link[2]+`"}`).Get("token"), `"`)
}

func TestConsoleLinks(t *testing.T) {
	t.Setenv(systemTokenVariable, harness.Token)
	local := shell{t: t, flags: []string{"--data", t.TempDir()}}
	node := local.start(nil, "run", "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0")
	defer func() {
		node.interrupt()
		harness.Equal(t, harness.Receive(t, node.exit), 0)
	}()
	awaitText(t, &node.stdout, "#code=")
	harness.Equal(t, tokenOfLink(t, node.stdout.String()), harness.Token)
	harness.Equal(t, strings.Contains(node.stdout.String()+node.stderr.String(), harness.Token), false)

	harness.Equal(t, tokenOfLink(t, local.ok("console")), harness.Token)
	operator := strings.Trim(harness.Get(local.ok("request", "service/cluster", "token_create", `{"id": "ann", "role": "operator"}`), "token"), `"`)
	harness.Equal(t, tokenOfLink(t, local.ok("console", "--token", operator)), operator)
	local.fails("the token is not known", "console", "--token", "wrong")
	at(t, "tcp://127.0.0.1:1").fails("needs the node's http", "console")
}
