package sender_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSMSGoesThroughAGateway(t *testing.T) {
	posts := make(chan string, 8)
	var failed atomic.Bool
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch secret := r.Header.Get("API_SECRET"); {
		case secret == "hunter2":
			http.Error(w, "hunter2 is wrong", http.StatusForbidden)
		case bytes.Contains(body, []byte("222")) && !failed.Swap(true):
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			posts <- fmt.Sprintf("%s %s:%s %s", r.URL.Path, r.Header.Get("API_KEY"), secret, body)
		}
	}))
	defer gateway.Close()
	n := harness.Start(t, fmt.Sprintf(`sms: {url: "%s/node", api_key: k, api_secret: s, from: "tel:1"}`, gateway.URL))

	act(n, `{"type": "sms", "template": "It is ${t}", "parameters": {"to": "111 222"}}`)
	harness.Equal(t, harness.Receive(t, posts), `/node k:s {"to":["tel:111"],"message":"It is 35","from":"tel:1"}`)
	harness.Equal(t, harness.Receive(t, posts), `/node k:s {"to":["tel:222"],"message":"It is 35","from":"tel:1"}`)

	act(n, `{"type": "sms", "template": "x", "parameters": {"to": "333", "sms": {"URL": "%s/rule", "from": "tel:2"}}}`, gateway.URL)
	harness.Equal(t, harness.Receive(t, posts), `/rule : {"to":["tel:333"],"message":"x","from":"tel:2"}`)

	act(n, `{"type": "sms", "template": "x", "parameters": {"to": "333", "sms": {"API_SECRET": "hunter2"}}}`)
	dies(t, n, "403 `**** is wrong`", "hunter2")
	act(n, `{"type": "sms", "template": "x", "parameters": {"to": "333", "smpp": {}}}`)
	dies(t, n, "the configuration has no smpp.host")
}

// centre is an SMPP server. It throttles its first message, knows no number
// 999, and has something of its own to say before each answer.
type centre struct {
	heard     chan string
	throttled atomic.Bool
}

type unitHeader struct{ Size, Command, Status, Sequence uint32 }

func (c *centre) serve(conn net.Conn) {
	defer conn.Close()
	send := func(command, status, sequence uint32, body string) {
		_ = binary.Write(conn, binary.BigEndian, unitHeader{uint32(16 + len(body)), command, status, sequence}) // the next read fails too
		_, _ = io.WriteString(conn, body)
	}
	const reply, submit, deliver, bind, enquire = 1 << 31, 4, 5, 9, 0x15
	for account := ""; ; {
		var h unitHeader
		var body bytes.Buffer
		if binary.Read(conn, binary.BigEndian, &h) != nil {
			return
		}
		_, _ = io.CopyN(&body, conn, int64(h.Size-16)) // likewise
		text := func() string { s, _ := body.ReadString(0); return strings.TrimSuffix(s, "\x00") }
		var status uint32
		switch h.Command {
		case bind:
			if account = text(); text() != "sesame" {
				status = 0x0E
			}
		case submit:
			send(enquire, 0, h.Sequence, "")
			send(deliver, 0, h.Sequence, "")
			address := func() string { return fmt.Sprintf("%d%s", body.Next(2), text()) }
			_, from, to := text(), address(), address()
			class, _, _, options := body.Next(3)[0], text(), text(), body.Next(5)
			switch {
			case strings.HasSuffix(to, "999"):
				status = 0x0B
			case !c.throttled.Swap(true):
				status = 0x58
			default:
				c.heard <- fmt.Sprintf("%s %s %s class %#x coding %d %s", account, from, to, class, options[2], body.Next(int(options[4])))
			}
		case reply | deliver:
			if h.Status == 0 {
				c.heard <- "a message for another client was swallowed"
			}
		}
		if h.Command&reply == 0 {
			send(h.Command|reply, status, h.Sequence, "id\x00")
		}
	}
}

func TestSMSGoesThroughAMessageCentre(t *testing.T) {
	listener, port := listen(t)
	c := &centre{heard: make(chan string, 8)}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go c.serve(conn)
		}
	}()
	n := harness.Start(t, fmt.Sprintf(`smpp: {host: 127.0.0.1, port: %d, system_id: node, password: sesame, from: Troupe}`, port))

	act(n, `{"type": "sms", "template": "It is ${t}", "parameters": {"to": "+34600112233, 600112244"}}`)
	harness.Equal(t, harness.Receive(t, c.heard), "node [5 0]Troupe [1 1]34600112233 class 0x0 coding 0 It is 35")
	harness.Equal(t, harness.Receive(t, c.heard), "node [5 0]Troupe [2 1]600112244 class 0x0 coding 0 It is 35")

	const own = `{"type": "sms", "template": %q, "parameters": {"to": %q, "smpp": {"host": "127.0.0.1", "port": "%d", "systemid": "rule", "password": %q, "from": "1234"}}}`
	act(n, own, strings.Repeat("ж", 71), "5678", port, "sesame")
	first, second := harness.Receive(t, c.heard), harness.Receive(t, c.heard)
	const head = "rule [3 1]1234 [3 1]5678 class 0x40 coding 8 \x05\x00\x03"
	reference := first[len(head) : len(head)+1]
	harness.Equal(t, first, head+reference+"\x02\x01"+strings.Repeat("\x04\x36", 67))
	harness.Equal(t, second, head+reference+"\x02\x02"+strings.Repeat("\x04\x36", 4))

	act(n, own, "x", "999", port, "sesame")
	dies(t, n, "the number is not valid (SMPP status 0x0B)", "sesame")
	act(n, own, "x", "5678", port, "hunter2")
	dies(t, n, "binding: the password is wrong", "hunter2")
	harness.Equal(t, len(c.heard), 0)
}
