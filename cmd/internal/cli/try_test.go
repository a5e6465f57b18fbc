package cli

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func FuzzAQuotedWordReachesAProgramAsItIs(f *testing.F) {
	if _, err := exec.LookPath("sh"); err != nil {
		f.Skip(err)
	}
	for _, text := range []string{"", "a/b", `it's "$HOME" * ~ !1 \ ` + "`true`", "-\x1b[2J\n%s'\\°"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.HasSuffix(text, "\n") || strings.Contains(text, "\x00") {
			t.Skip("a shell cannot pass it on")
		}
		word := quote(text)
		harness.Equal(t, printable(word), word)
		got, err := exec.CommandContext(t.Context(), "sh", "-c", "printf %s "+word).Output()
		harness.Check(t, err)
		harness.Equal(t, string(got), text)
	})
}
