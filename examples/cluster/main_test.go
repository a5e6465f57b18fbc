//go:build unix

package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const asExample = "RUN_AS_CLUSTER_EXAMPLE"

// TestMain lets the test binary stand for the example, which saves a build.
func TestMain(m *testing.M) {
	if os.Getenv(asExample) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

const ports = 4 * size

func free(t *testing.T, first int) bool {
	for i := range ports {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", local(first+i))
		if err != nil {
			return false
		}
		listener.Close()
	}
	return true
}

func TestTheGreenhouseOutlivesANode(t *testing.T) {
	var port int
	harness.Eventually(t, "there are free ports", func() bool {
		port, _ = strconv.Atoi(strings.TrimPrefix(harness.FreeAddress(t, "127.0.0.1"), "127.0.0.1:"))
		return free(t, port)
	})
	example := exec.CommandContext(t.Context(), os.Args[0], "-data", t.TempDir(),
		"-http", fmt.Sprint(port), "-mqtt", fmt.Sprint(port+size), "-cluster", fmt.Sprint(port+2*size), "../greenhouse")
	output := new(harness.Output)
	example.Env, example.Stdout, example.Stderr = append(os.Environ(), asExample+"=1"), output, output
	example.Cancel = func() error { return example.Process.Signal(os.Interrupt) }
	harness.Check(t, example.Start())
	t.Cleanup(func() {
		if _ = example.Wait(); t.Failed() {
			t.Log(output)
		}
	})
	await := func(pattern string) (found []string) {
		t.Helper()
		harness.Eventually(t, "the output has "+pattern, func() bool {
			found = regexp.MustCompile(pattern).FindStringSubmatch(output.String())
			return found != nil
		})
		return found
	}

	pid, _ := strconv.Atoi(await(`kill -9 (\d+)`)[1])
	harness.Check(t, syscall.Kill(pid, syscall.SIGKILL))
	await(`(?s)node1 has stopped.*tomatoes at`)

	harness.Check(t, example.Process.Signal(os.Interrupt))
	harness.Check(t, example.Wait())
	harness.Equal(t, strings.Count(output.String(), "has stopped: exit status 0"), 2)
	harness.Equal(t, free(t, port), true)
}
