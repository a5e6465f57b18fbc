package actors_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// robotOf returns a robot that records "done" on every item, unless fields say
// otherwise. No test lasts until its poll.
func robotOf(work, fields string) string {
	return `{"event": "done", "trigger": {"future": ["done"]}, "poll": "1h", "work": ` + work + fields + `}`
}

func defineRobot(c harness.Client, name, work, fields string) {
	c.Call("robot/"+name, "define", robotOf(work, fields))
}

func awaitHistory(t *testing.T, c harness.Client, id, want string) {
	t.Helper()
	harness.Eventually(t, id+" has the history "+want, func() bool { return historyOf(c, id) == want })
}

// countsOf returns each robot's name, and its waiting, working, done and failed items.
func countsOf(c harness.Client) string {
	var robots []struct {
		Name                           string
		Waiting, Working, Done, Failed int
	}
	_ = json.Unmarshal([]byte(c.Call(itemService, "line", "").Get("robots")), &robots) // or there are none
	return strings.Trim(fmt.Sprint(robots), "[{}]")
}

func awaitCounts(t *testing.T, c harness.Client, want string) {
	t.Helper()
	harness.Eventually(t, "the line has "+want, func() bool { return countsOf(c) == want })
}

// visit is a request of a robot, which waits for the test to answer it.
type visit struct {
	id     string
	answer chan<- string // a JSON object, or else an error
}

const askDesk = `{"request": "desk"}`

// openDesk serves the address "desk".
func openDesk(t *testing.T, n *harness.Node) <-chan visit {
	t.Helper()
	c := n.As(`{"id": "desk", "role": "aktor"}`)
	client, err := aktor.Connect(t.Context(), aktor.Config{URL: c.Broker, ID: c.ID, Token: c.Token})
	harness.Check(t, err)
	t.Cleanup(client.Close)
	visits := make(chan visit, 64)
	harness.Check(t, client.Serve(t.Context(), map[string]aktor.Handler{
		"work": aktor.Handle(func(ctx context.Context, _ aktor.Header, p struct{ Item struct{ ID string } }) (json.RawMessage, error) {
			answer := make(chan string, 1)
			visits <- visit{p.Item.ID, answer}
			select {
			case text := <-answer:
				if !json.Valid([]byte(text)) {
					return nil, errors.New(text)
				}
				return []byte(text), nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}),
	}))
	return visits
}

func TestARobotKeepsToItsConcurrency(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	const items = 12
	for i := range items {
		putItem(n.Client, fmt.Sprint(i), "")
	}
	defineRobot(n.Client, "r", askDesk, `, "concurrency": 3, "batch": 5`)
	seen := make(map[string]bool)
	for done := range items {
		working := min(3, items-done)
		harness.Eventually(t, "the slots are full", func() bool { return len(desk) == working })
		awaitCounts(t, n.Client, fmt.Sprint("r ", items-done-working, working, done, 0))
		v := <-desk
		seen[v.id] = true
		v.answer <- `{}`
	}
	awaitCounts(t, n.Client, "r 0 0 12 0")
	harness.Equal(t, len(seen), items)
}

func TestRobotsShareAnItem(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	for _, name := range []string{"x", "y"} {
		defineRobot(n.Client, name, askDesk, fmt.Sprintf(`, "event": %q, "trigger": {"future": [%[1]q], "types": ["batch"]}`, name))
	}
	defineRobot(n.Client, "z", `{"code": "({types: [], items: [{id: 'page', data: item.data}]})"}`, `, "trigger": {"success": ["x", "y"], "future": ["done"]}`)
	putItem(n.Client, "a", `, "types": ["batch"], "data": {"kept": 1, "gone": 1}`)
	first, second := harness.Receive(t, desk), harness.Receive(t, desk)
	first.answer <- `{"data": {"first": 1, "gone": null}}`
	second.answer <- `{"data": {"second": 1}}`
	harness.Eventually(t, "the page is there", func() bool { return itemsWith(n.Client, `{"items": ["page"]}`) == `["page"]` })
	harness.Equal(t, getItem(n.Client, "page", "data"), `{"first":1,"kept":1,"second":1}`)
	harness.Equal(t, getItem(n.Client, "a", "types"), `[]`)
}

func TestRobotsThatShareAnEventBothRecordIt(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	defineRobot(n.Client, "x", askDesk, "")
	defineRobot(n.Client, "y", askDesk, "")
	putItem(n.Client, "a", "")
	first, second := harness.Receive(t, desk), harness.Receive(t, desk)
	first.answer <- `{"outcome": "failure"}`
	awaitHistory(t, n.Client, "a", "done:failure")
	second.answer <- `{}`
	awaitHistory(t, n.Client, "a", "done:failure done:success")
	harness.Equal(t, itemsWith(n.Client, `{"success": ["done"]}`), `["a"]`)
	harness.Equal(t, getItem(n.Client, "a", "events", "0", "agent") != getItem(n.Client, "a", "events", "1", "agent"), true)
}

func TestAChangeDuringTheWorkMakesItsEventOld(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	defineRobot(n.Client, "r", askDesk, `, "trigger": {"old": ["done"]}`)
	putItem(n.Client, "a", "")
	v := harness.Receive(t, desk)
	putItem(n.Client, "a", `, "data": {"n": 1}`)
	v.answer <- `{}`

	v = harness.Receive(t, desk)
	n.Call(itemService, "event_record", `{"id": "a", "event": "seen"}`)
	v.answer <- `{"data": {"own": 1}}`
	awaitHistory(t, n.Client, "a", "done:success* seen:success* done:success")
	harness.Equal(t, countsOf(n.Client), "r 0 0 1 0")
}

func TestRobotsThatKeepChangingAnItemAreStopped(t *testing.T) {
	n := harness.Start(t, "limits: {loop_rounds: 4}")
	for _, name := range []string{"x", "y"} {
		defineRobot(n.Client, name, `{"code": "item.data.n = Math.random()"}`, fmt.Sprintf(`, "event": %q, "trigger": {"old": [%[1]q]}`, name))
	}
	putItem(n.Client, "a", "")
	harness.Eventually(t, "both are at rest", func() bool {
		counts := countsOf(n.Client)
		return strings.Contains(counts, "x 0 0") && strings.Contains(counts, "y 0 0")
	})
	harness.Equal(t, strings.Contains(getItem(n.Client, "a", "events"), "loop: robots have come round"), true)
}

func TestWorkThatKeepsPuttingItsItemIsStopped(t *testing.T) {
	const put = `{"request": {"address": "service/items", "name": "item_put", "params": {"id": "${item.id}", "data": {"n": "${item.version}"}}}}`
	for _, names := range [][]string{{"x"}, {"x", "y"}} {
		n := harness.Start(t, "limits: {loop_rounds: 4}")
		for _, name := range names {
			defineRobot(n.Client, name, put, fmt.Sprintf(`, "event": %q, "trigger": {"old": [%[1]q]}`, name))
		}
		putItem(n.Client, "a", "")
		harness.Eventually(t, "all are at rest", func() bool { return strings.Count(countsOf(n.Client), " 0 0 0 1") == len(names) })
		harness.Equal(t, strings.Contains(getItem(n.Client, "a", "events"), "loop: robots have come round"), true)
	}
}

func TestChangesByOthersDuringTheWorkAreNoLoop(t *testing.T) {
	n := harness.Start(t, "limits: {loop_rounds: 2}")
	desk := openDesk(t, n)
	defineRobot(n.Client, "r", askDesk, `, "trigger": {"old": ["done"]}`)
	putItem(n.Client, "a", "")
	for i := range 6 {
		v := harness.Receive(t, desk)
		putItem(n.Client, "a", fmt.Sprintf(`, "data": {"n": %d}`, i))
		v.answer <- `{}`
	}
	harness.Receive(t, desk).answer <- `{}`
	awaitCounts(t, n.Client, "r 0 0 1 0")
}

func TestRetries(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	defineRobot(n.Client, "r", askDesk, `, "retries": 2`)
	for _, c := range []struct{ answers, history, details string }{
		{"jam|jam|{\"pages\":3}", "done:success", `{"pages":3}`},
		{"jam|jam|torn", "done:failure", `"desk: status.failure: torn (after 3 attempts)"`},
		{`{"outcome":"failure","details":"blank"}`, "done:failure", `"blank"`},
	} {
		putItem(n.Client, c.answers, "")
		for answer := range strings.SplitSeq(c.answers, "|") {
			harness.Receive(t, desk).answer <- answer
		}
		awaitHistory(t, n.Client, c.answers, c.history)
		harness.Equal(t, getItem(n.Client, c.answers, "events", "0", "details"), c.details)
	}
	harness.Equal(t, len(desk), 0)
}

func TestAFailureHasItsReason(t *testing.T) {
	n := harness.Start(t, "limits: {item_bytes: 1KiB}")
	openDesk(t, n)
	const brief = `, "timeout": "200ms"`
	for i, c := range []struct{ work, fields, reason string }{
		{`{"code": "item.data.a.b"}`, "", "TypeError"},
		{`{"code": "for (;;) {}"}`, brief, "timed out after 200ms"},
		{`{"code": "try { Env.sleep(60e9) } catch (e) {}"}`, brief, "timed out"},
		{`{"code": "({data: {big: 'x'.repeat(2000)}, items: [{id: 'lost'}]})"}`, "", "the result was refused: data: an item may hold 1024 bytes"},
		{`{"code": "({outcome: 'failure', details: 'é\\n'.repeat(99999)})"}`, "", `…"`},
		{askDesk, brief, "timed out"},
		{`{"request": "nobody"}`, `, "timeout": "4s"`, "nobody serves the address"},
		{`{"request": {"address": "location/home", "name": "fact_get", "params": {"id": "${item.id}"}}}`, "", `has no fact \"7\"`},
		{`{"command": "echo out; echo torn >&2; exit 3"}`, "", "exit status 3: torn"},
		{`{"command": ["sleep", 60]}`, brief, "timed out"},
	} {
		t.Run(c.reason, func(t *testing.T) {
			t.Parallel()
			id := fmt.Sprint(i)
			defineRobot(n.Client, id, c.work, c.fields+`, "trigger": {"future": ["done"], "items": ["`+id+`"]}`)
			putItem(n.Client, id, "")
			awaitHistory(t, n.Client, id, "done:failure")
			if details := getItem(n.Client, id, "events", "0", "details"); !strings.Contains(details, c.reason) || len(details) > 64<<10 {
				t.Errorf("the details are %.200s", details)
			}
			harness.Equal(t, itemsWith(n.Client, `{"items": ["lost"]}`), `[]`)
		})
	}
}

func TestPauseWithdrawAndDelete(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	putItem(n.Client, "a", "")
	putItem(n.Client, "b", "")
	defineRobot(n.Client, "r", askDesk, "")
	v := harness.Receive(t, desk)
	n.Call("robot/r", "pause", "")
	v.answer <- `{}`
	awaitHistory(t, n.Client, "a", "done:success")
	defineRobot(n.Client, "r", askDesk, `, "retries": 1`)
	n.Call(itemService, "event_withdraw", `{"id": "a", "event": "done"}`)
	harness.Equal(t, countsOf(n.Client)+n.Call("robot/r", "describe", "").Get("paused"), "r 2 0 0 0true")

	n.Call("robot/r", "resume", "")
	v = harness.Receive(t, desk)
	n.Call(itemService, "item_delete", `{"id": "`+v.id+`"}`)
	other := harness.Receive(t, desk)
	putItem(n.Client, v.id, `, "event": "done", "outcome": "failure"`)
	v.answer <- `{}`
	n.Call("robot/r", "delete", "")
	other.answer <- `{}`
	n.Fails("robot/r", "resume", "", cluster.StatusNotFound, `no robot "r"`)

	defineRobot(n.Client, "r", `{"code": "1"}`, `, "event": "next", "trigger": {"future": ["next"]}`)
	awaitHistory(t, n.Client, v.id, "done:failure next:success")
}

func TestWorkOutlastsItsLeaseAndARestart(t *testing.T) {
	n := harness.Start(t, "limits: {robot_lease: 1s}")
	defineRobot(n.Client, "r", `{"code": "console.log('began'); Env.sleep(1.5e9)"}`, "")
	began := func() int { return strings.Count(n.Log.String(), "began") }
	putItem(n.Client, "a", "")
	harness.Eventually(t, "the work has begun", func() bool { return began() == 1 })
	n.Restart()
	awaitHistory(t, n.Client, "a", "done:success")
	harness.Equal(t, began() > 1, true)
}

func TestAResultNeedsTheNewestFence(t *testing.T) {
	n := harness.Start(t, "")
	desk := openDesk(t, n)
	defineRobot(n.Client, "r", askDesk, "")
	putItem(n.Client, "a", "")
	old := harness.Receive(t, desk)
	const ticket = `{"robot": "r", "item": "a", "fence": 1`
	n.Call(itemService, "lock_release", ticket+"}")
	current := harness.Receive(t, desk)
	n.Fails(itemService, "lock_finish", ticket+`, "event": "done", "result": {"outcome": "failure"}}`, cluster.StatusNotFound, "is over")
	old.answer <- `{"outcome": "failure"}`
	current.answer <- `{}`
	awaitHistory(t, n.Client, "a", "done:success")
}

func TestARobotWaitsForANodeWithItsLabels(t *testing.T) {
	n := harness.Start(t, "labels: {gpu: none}")
	defineRobot(n.Client, "r", `{"code": "1"}`, `, "labels": {"gpu": true}`)
	putItem(n.Client, "a", "")
	harness.Eventually(t, "it is stranded", func() bool { return n.Call(itemService, "line", "").Get("robots", "0", "stranded") == "true" })
	harness.Equal(t, countsOf(n.Client), "r 1 0 0 0")
	n.Config.Labels = map[string]string{"gpu": "true"} // the running node reads the old map
	n.Restart()
	awaitHistory(t, n.Client, "a", "done:success")
}

func TestASourceRepeatsNothing(t *testing.T) {
	n := harness.Start(t, "limits: {robots: 1}")
	define := func(code, fields, want string) {
		t.Helper()
		harness.Equal(t, n.Call("robot/r", "define", robotOf(`{"code": "`+code+`"}`, fields)).Get("change"), `"`+want+`"`)
	}
	const fromNode = `, "source": "n0"`
	define("'<1>'", `, "dry_run": true`, "add")
	define("'<1>'", fromNode, "add")
	n.Restart()
	define("'<1>'", "", "none")
	define("2", "", "update")
	define("'<1>'", fromNode, "none")
	define("3", fromNode, "update")
	n.Fails("robot/other", "define", robotOf(askDesk, ""), cluster.StatusTooLarge, "limits.robots")
	n.Call("robot/r", "delete", "")
	define("3", fromNode, "none")
	define("3", "", "add")
}
