package export

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestEachNameGetsAFileOfItsOwn(t *testing.T) {
	f, err := openFolder(t.TempDir())
	harness.Check(t, err)
	defer f.close(true)
	for _, c := range [][2]string{
		{"home/kitchen", "home-kitchen"}, {"Home/Kitchen", "home-kitchen-2"}, {"../../etc/x", "etc-x"}, {`..\y`, "y"}, {"..", "unnamed"}, {".", "unnamed-2"},
		{"C:/z", "c-z"}, {"CON", "con-2"}, {"manifest", "manifest-2"}, {"node_modules", "node_modules-2"}, {"køkken", "køkken"},
		{strings.Repeat("a", 500), strings.Repeat("a", 48)},
	} {
		harness.Equal(t, f.claim("locations", c[0]), "locations/"+c[1])
	}
}

func TestAFailedExportLeavesNothing(t *testing.T) {
	kept := harness.WriteFile(t, ".gitignore", "")
	for _, dir := range []string{filepath.Dir(kept), filepath.Join(filepath.Dir(kept), "new")} {
		f, err := openFolder(dir)
		harness.Check(t, err)
		harness.Check(t, f.write(f.claim("robots", "a")+".yaml", nil))
		f.close(false)
		left, _ := os.ReadDir(filepath.Dir(kept))
		harness.Equal(t, len(left), 1)
	}
}
