package system

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// load is HTTP requests over a number of connections. It shares its cores with
// what it measures, so it writes and reads them by hand.
type load struct {
	urls        []string // used in turn by the connections
	connections int
	// request returns the path and body of request n, and what its answer must hold.
	request func(n int) (path, body, want string)
}

// run makes requests until there have been count or the time is up, and returns
// how many it made in a second.
func (l load) run(b *testing.B, count int, limit time.Duration) float64 {
	b.Helper()
	var next, made atomic.Int64
	var workers sync.WaitGroup
	began := time.Now()
	for i := range l.connections {
		workers.Go(func() {
			err := l.converse(b, strings.TrimPrefix(l.urls[i%len(l.urls)], "http://"), func() (int, bool) {
				n := int(next.Add(1)) - 1
				return n, n < count && time.Since(began) < limit && made.Add(1) > 0
			})
			if err != nil {
				b.Error(err)
			}
		})
	}
	if workers.Wait(); b.Failed() {
		b.FailNow()
	}
	return float64(made.Load()) / time.Since(began).Seconds()
}

func (l load) converse(b *testing.B, host string, next func() (int, bool)) error {
	conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", host)
	if err != nil {
		return err
	}
	defer conn.Close()
	in := bufio.NewReader(conn)
	headers := " HTTP/1.1\r\nHost: " + host + "\r\nAuthorization: Bearer " + harness.Token + "\r\nContent-Length: "
	var out, answer []byte
	for n, ok := next(); ok; n, ok = next() {
		path, body, want := l.request(n)
		out = out[:0]
		for _, part := range []string{"POST ", path, headers, strconv.Itoa(len(body)), "\r\n\r\n", body} {
			out = append(out, part...)
		}
		if _, err := conn.Write(out); err != nil {
			return err
		}
		if answer, err = readResponse(in, answer[:0]); err != nil {
			return err
		}
		if !bytes.HasPrefix(answer, []byte("HTTP/1.1 200")) || !bytes.Contains(answer, []byte(want)) {
			return fmt.Errorf("%s %s: %s; want %s", path, body, answer, want)
		}
	}
	return nil
}

// readResponse appends a response, which must state its length.
func readResponse(in *bufio.Reader, response []byte) ([]byte, error) {
	length := -1
	for line := []byte(nil); string(line) != "\r\n"; response = append(response, line...) {
		var err error
		if line, err = in.ReadSlice('\n'); err != nil {
			return nil, err
		}
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(digits)))
		}
	}
	if length < 0 {
		return nil, fmt.Errorf("no length in %s", response)
	}
	head := len(response)
	response = slices.Grow(response, length)[:head+length]
	_, err := io.ReadFull(in, response[head:])
	return response, err
}

// cycling returns l with its first requests made ready, to be sent over and over.
func (l load) cycling(period int) load {
	ready := make([][3]string, period)
	for n := range ready {
		ready[n][0], ready[n][1], ready[n][2] = l.request(n)
	}
	l.request = func(n int) (path, body, want string) {
		return ready[n%period][0], ready[n%period][1], ready[n%period][2]
	}
	return l
}

// each makes count requests, however long that takes.
func (l load) each(b *testing.B, count int) time.Duration {
	b.Helper()
	began := time.Now()
	l.run(b, count, time.Hour)
	return time.Since(began)
}

// A rate is measured in short runs that alternate with its peers', so that
// whatever else the machine does falls on all alike.
const laps = 3

var lapTime = flag.Duration("lap", 2*time.Second, "how long each side of a comparison runs at a time")

func (l load) lap(b *testing.B) float64 {
	b.Helper()
	return l.run(b, 1<<31-1, *lapTime) / laps
}

func figure(b testing.TB, text, pattern string) float64 {
	b.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if text == "" {
		b.Skipf("this system does not say %s", pattern)
	} else if match == nil {
		b.Fatalf("there is no %s in %.200q", pattern, text)
	}
	n, err := strconv.ParseFloat(match[1], 64)
	harness.Check(b, err)
	return n
}

// residentKB is what Linux counts as a process's memory.
func residentKB(b testing.TB, p *harness.Process) float64 {
	b.Helper()
	return residentKBOf(b, p.PID())
}

func residentKBOf(b testing.TB, pid int) float64 {
	b.Helper()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return figure(b, string(status), `VmRSS:\s+(\d+)`)
}

// heapKB is what is left of a node's heap after a collection.
func heapKB(b testing.TB, p *harness.Process) float64 {
	b.Helper()
	return figure(b, p.Do(http.MethodGet, "/debug/pprof/heap?gc=1&debug=1", "").Body, `# HeapAlloc = (\d+)`) / 1024
}
