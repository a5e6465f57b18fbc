//go:build external

package behaviours_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// freePorts returns the first of twelve, below those that the harness hands out.
func freePorts(t *testing.T) int {
	for first, free := 7500, 0; first < 9900; first++ {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", first))
		if free++; err != nil || listener.Close() != nil {
			free = 0
		} else if free == 12 {
			return first - 11
		}
	}
	t.Fatal("no twelve ports are free")
	return 0
}

func TestDemo(t *testing.T) {
	demo := exec.CommandContext(t.Context(), "./demo.sh")
	demo.Env = append(os.Environ(), fmt.Sprint("PORT=", freePorts(t)), "PATH="+filepath.Dir(harness.Command(t).Path)+":"+os.Getenv("PATH"))
	output, err := demo.CombinedOutput()
	const story = `(?s)not installed.*camera_motion +attic +\d+ +won.*"frames":\[1,2,3,4,5\].*"frames":\[1,2,3,4,5,6,7,8\].*(porch|cellar) +online`
	if err != nil || !regexp.MustCompile(story).Match(output) {
		t.Errorf("%v:\n%s", err, output)
	}
}
