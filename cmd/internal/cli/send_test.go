package cli

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// record has the location home note the n of each event, in order.
func record(n *harness.Node) (recorded func() string) {
	n.Call("location/home", "define", `{"facts": {"seen": {"seen": ""}}, "rules": {
		"note": {"when": {"n": "?n"}, "condition": {"pattern": {"seen": "?s"}}, "action": "Env.AddFact('seen', {seen: s + n + ' '})"},
		"odd": {"when": {"n": "?n"}, "condition": {"code": "n % 2 == 1"}, "action": "n"},
		"fault": {"when": {"n": -1}, "action": "throw 'negative'"}}}`)
	return func() string {
		return strings.Trim(n.Call("location/home", "fact_get", `{"id": "seen"}`).Get("fact", "seen"), `" `)
	}
}

func TestSend(t *testing.T) {
	overEach(t, func(t *testing.T, n *harness.Node, sh shell) {
		recorded := record(n)
		harness.Equal(t, sh.ok("send", "home", harness.WriteFile(t, "a.csv", "n;m\n1;x\n2,5;y")), "sent 2 events to home; 3 firings: note 2, odd 1")
		harness.Equal(t, sh.piping(`{"m": 1}`).ok("send", "location/home"), "sent 1 event to home; no rule fired")
		harness.Equal(t, sh.piping(`{"m": 1}`).ok("send", "hmoe"), "sent 1 event to hmoe; it has no rules")
		harness.Equal(t, sh.piping("n\n1.000").ok("send", "home", "--dry-run", "--decimal", "comma"), `{"n":1000}`)
		harness.Equal(t, recorded(), "1 2.5")
	})
}

func TestSendSaysWhatWasSent(t *testing.T) {
	n := harness.Start(t, "limits: {message: 1KiB}")
	sh, recorded := at(t, n.URL), record(n)
	const broken = "{\"n\": 1}\n\n{\"n\": }\n{\"n\": 2}"
	sh.fails("a.jsonl:3: malformed JSON: invalid character '}' at start of value; nothing was sent", "send", "home", harness.WriteFile(t, "a.jsonl", broken))
	harness.Equal(t, recorded(), "")

	sh.piping(broken).fails("nothing was sent after the event on line 1", "send", "home")
	harness.Equal(t, recorded(), "1")

	sh.piping("n\n3\n"+strings.Repeat("x", 2000)+"\n4").fails("stdin:3: a request may have 1024 bytes", "send", "home")
	sh.piping("n\n-1\n5").fails("all events were sent, but rules failed on 1 of them", "send", "home")
	harness.Equal(t, recorded(), "1 3 -1 5")
}

func TestSendWarnsOnceOfADoubtfulCell(t *testing.T) {
	const table = "n\n1\nn/a"
	for _, file := range []string{harness.WriteFile(t, "a.csv", table), "-"} {
		j := shell{t: t}.start(strings.NewReader(table), "send", "home", file, "--dry-run")
		harness.Equal(t, harness.Receive(t, j.exit), 0)
		harness.Equal(t, strings.Count(j.stderr.String(), `:3: "n/a" is sent as text`), 1)
	}
}

func TestSendKeepsItsOrderWhenBusy(t *testing.T) {
	n := harness.Start(t, "limits: {events_per_second: 100}")
	recorded := record(n)
	var numbers []string
	for i := range 150 {
		numbers = append(numbers, fmt.Sprint(i))
	}
	at(t, n.URL).piping("n\n"+strings.Join(numbers, "\n")).ok("send", "home")
	harness.Equal(t, recorded(), strings.Join(numbers, " "))
}

func TestSendFollowsAPipeThroughARestart(t *testing.T) {
	n := harness.Start(t, "")
	recorded := record(n)
	r, w := io.Pipe()
	defer w.Close()
	sending := at(t, n.URL).start(r, "send", "home")
	fmt.Fprintln(w, `{"n": 1}`)
	harness.Eventually(t, "the first event has come", func() bool { return recorded() == "1" })

	n.Stop()
	fmt.Fprintln(w, `{"n": 2}`)
	n.Restart()
	harness.Eventually(t, "the second event has come", func() bool { return recorded() == "1 2" })

	sending.interrupt()
	harness.Equal(t, harness.Receive(t, sending.exit), 1)
	awaitText(t, &sending.stderr, "was sent after the event on line")
}
