//go:build external

package broker_test

import (
	"context"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// run runs one of Mosquitto's clients, and returns its output and whether it succeeded.
func run(t *testing.T, c harness.Client, program string, args ...string) (output string, ok bool) {
	t.Helper()
	host, port, err := net.SplitHostPort(strings.TrimPrefix(c.Broker, "tcp://"))
	harness.Check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, program, append([]string{"-h", host, "-p", port, "-u", c.ID, "-P", c.Token}, args...)...).CombinedOutput()
	return strings.TrimSpace(string(out)), err == nil
}

func succeed(t *testing.T, c harness.Client, program string, args ...string) string {
	t.Helper()
	output, ok := run(t, c, program, args...)
	if !ok {
		t.Fatalf("%s %q: %s", program, args, output)
	}
	return output
}

func TestMosquittoPubAndSub(t *testing.T) {
	n := start(t, "")
	for _, version := range []string{"31", "311", "5"} {
		for _, qos := range []string{"1", "2"} {
			topic := version + "/" + qos
			subscribe := []string{"-V", version, "-q", qos, "-t", topic, "-c", "-i", topic}
			succeed(t, n.Client, "mosquitto_sub", append(subscribe, "-E")...)
			succeed(t, n.Client, "mosquitto_pub", "-V", version, "-q", qos, "-t", topic, "-m", "queued")
			harness.Equal(t, succeed(t, n.Client, "mosquitto_sub", append(subscribe, "-C", "1")...), "queued")
		}
		succeed(t, n.Client, "mosquitto_pub", "-V", version, "-q", "1", "-t", "state", "-r", "-m", version)
		harness.Equal(t, succeed(t, n.Client, "mosquitto_sub", "-V", version, "-t", "state", "-C", "1", "-F", "%r %p"), "1 "+version)
	}
}

func TestMosquittoRequest(t *testing.T) {
	n := start(t, "")
	for version, topic := range map[string]string{"311": "system/:response", "5": "replies/1"} {
		output := succeed(t, n.Client, "mosquitto_rr", "-V", version, "-t", "location/home/:request/ingest", "-e", topic, "-m", `{"params": {"event": {}}}`)
		harness.Equal(t, harness.Get(output, "response", "status"), success)
	}
}

func TestMosquittoIsToldOfRefusals(t *testing.T) {
	n := start(t, "")
	lamp := token(n.Client, "lamp", "device", `"topics": ["lamp/#"]`)
	output, _ := run(t, lamp, "mosquitto_pub", "-V", "5", "-q", "1", "-t", "door", "-m", "open")
	contains(t, output, "Not authorized")
	lamp.Token = "guess"
	output, _ = run(t, lamp, "mosquitto_pub", "-t", "lamp", "-m", "on")
	contains(t, output, "not authorised")
}

func TestMosquittoOverTLS(t *testing.T) {
	settings, file := certificate(t)
	succeed(t, start(t, settings).Client, "mosquitto_pub", "--cafile", file, "-q", "1", "-t", "a", "-m", "1")
}
