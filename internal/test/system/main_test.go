package system

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func site(i int) string { return fmt.Sprint("location/site/", i) }

// refusesToStart checks that a node exits with one line that names the cause.
func refusesToStart(t *testing.T, p *harness.Process, cause string) {
	t.Helper()
	before := len(p.Log.String())
	p.Start()
	code := p.Exit()
	lines := strings.Split(strings.TrimSpace(p.Log.String()[before:]), "\n")
	if last := lines[len(lines)-1]; code != 1 || !strings.HasPrefix(last, "troupe: ") || !strings.Contains(last, cause) {
		t.Errorf("the node exited with %d and said %q; want 1 and %q", code, lines, cause)
	}
}

// spread adds a fact to each of n sites.
func spread(client harness.Client, n int) {
	for i := range n {
		client.Call(site(i), "fact_add", fmt.Sprintf(`{"id": "f", "fact": {"n": %d}}`, i))
	}
}

// wantSpread checks that what spread added is there.
func wantSpread(t *testing.T, client harness.Client, n int) {
	t.Helper()
	for i := range n {
		harness.Equal(t, client.Call(site(i), "fact_get", `{"id": "f"}`).Get("fact", "n"), fmt.Sprint(i))
	}
}
