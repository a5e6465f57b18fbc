//go:build unix

package system

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const itemService = "service/items"

// workshop sees the commands of robots come and go. Each is this test binary,
// and holds a connection for as long as it lives.
type workshop struct {
	t       *testing.T
	address string

	mu       sync.Mutex
	hands    []*hand
	open     bool           // whoever comes may finish at once
	mostBusy map[string]int // by robot
}

// hand is a command at work.
type hand struct {
	conn        *net.TCPConn
	robot, item string
	node        int // its process id
}

// TestLineHand is the command. Its result is what the workshop tells it.
func TestLineHand(t *testing.T) {
	address := os.Getenv("WORKSHOP")
	if address == "" {
		t.Skip("robots run this")
	}
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	harness.Check(t, err)
	fmt.Fprintln(conn, os.Getenv("ROBOT"), os.Getenv("ITEM_ID"), os.Getenv("NODE"))
	_, _ = io.Copy(os.Stdout, conn)
	harness.Check(t, os.Stdout.Close()) // before the test's own verdict
}

func openWorkshop(t *testing.T) *workshop {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	harness.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	w := &workshop{t: t, address: listener.Addr().String(), mostBusy: make(map[string]int)}
	go func() {
		for conn, err := listener.AcceptTCP(); err == nil; conn, err = listener.AcceptTCP() {
			go w.serve(conn)
		}
	}()
	return w
}

// define gives a robot a command whose work is done by a child, which must die with it.
func (w *workshop) define(c harness.Client, name, fields string) {
	self, err := os.Executable()
	harness.Check(w.t, err)
	c.Call("robot/"+name, "define", fmt.Sprintf(`{"event": %q, "poll": "1h", "timeout": "1h", %s, "work": {
		"command": "NODE=$PPID \"$SELF\" -test.run=TestLineHand; exit", "env": {"SELF": %q, "WORKSHOP": %q, "ROBOT": %[1]q, "GORACE": "atexit_sleep_ms=0"}}}`,
		name, fields, self, w.address))
}

func (w *workshop) serve(conn *net.TCPConn) {
	defer conn.Close()
	h, in := &hand{conn: conn}, bufio.NewReader(conn)
	if _, err := fmt.Fscanln(in, &h.robot, &h.item, &h.node); err != nil {
		return
	}
	w.mu.Lock()
	w.hands = append(w.hands, h)
	busy := 0
	for _, other := range w.hands {
		if other.robot == h.robot {
			busy++
		}
		if other != h && other.robot == h.robot && other.item == h.item {
			w.t.Errorf("%s works on %s twice at once", h.robot, h.item)
		}
	}
	if w.mostBusy[h.robot] = max(w.mostBusy[h.robot], busy); w.open {
		w.dismiss(h)
	}
	w.mu.Unlock()

	_, _ = io.Copy(io.Discard, in) // until it has ended, one way or another
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hands = slices.DeleteFunc(w.hands, func(other *hand) bool { return other == h })
}

// dismiss lets a command finish, with its node for the details. w is locked.
func (w *workshop) dismiss(h *hand) {
	w.hands = slices.DeleteFunc(w.hands, func(other *hand) bool { return other == h })
	fmt.Fprint(h.conn, h.node)
	_ = h.conn.CloseWrite() // it may be dead
}

// await returns the commands at work, once there are n and none is on a node.
func (w *workshop) await(n int, notOn *harness.Process) (hands []*hand) {
	w.t.Helper()
	harness.Eventually(w.t, fmt.Sprint(n, " commands are at work"), func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		hands = slices.Clone(w.hands)
		return len(hands) == n && (notOn == nil || !slices.ContainsFunc(hands, func(h *hand) bool { return h.node == notOn.PID() }))
	})
	return hands
}

func (w *workshop) finish(hands []*hand) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, h := range hands {
		w.dismiss(h)
	}
}

func (w *workshop) finishAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open = true
	for _, h := range slices.Clone(w.hands) {
		w.dismiss(h)
	}
}

type itemEvent struct{ Event, Outcome, Details string }

func itemEvents(t *testing.T, c harness.Client, id string) (events []itemEvent) {
	t.Helper()
	harness.Check(t, json.Unmarshal([]byte(c.Call(itemService, "item_get", `{"id": "`+id+`"}`).Get("item", "events")), &events))
	return events
}

func lineCluster(t *testing.T) *harness.Cluster {
	c := harness.SpawnCluster(t, 0, "--config", harness.WriteFile(t, "troupe.yaml", "limits: {robot_lease: 2s}"))
	for _, lathe := range []string{"yes", "yes", "no"} {
		c.Add(harness.NewProcess(t, "--label", "lathe="+lathe)).Start()
	}
	c.Settle()
	return c
}

// Each node is killed in turn while all slots are taken, so every part dies in
// mid-work: the workers, the robots' actors, the item service and the leader.
func TestRobotsOutliveTheirNodes(t *testing.T) {
	t.Parallel()
	c, w := lineCluster(t), openWorkshop(t)
	const items = 24
	concurrency := map[string]int{"turn": 3, "paint": 2, "pack": 2}
	w.define(c.Nodes[0].Client, "turn", `"concurrency": 3, "batch": 5, "trigger": {"future": ["turn"]}, "labels": {"lathe": "yes"}`)
	w.define(c.Nodes[0].Client, "paint", `"concurrency": 2, "trigger": {"future": ["paint"]}`)
	w.define(c.Nodes[0].Client, "pack", `"concurrency": 2, "trigger": {"success": ["turn", "paint"], "future": ["pack"]}, "labels": {}`)
	c.Nodes[0].Call("robot/pack", "pause", "")
	for i := range items {
		c.Nodes[i%3].Call(itemService, "item_put", fmt.Sprintf(`{"id": %d}`, i))
	}

	lathes, interrupted := make(map[string]bool), 0
	for i, victim := range c.Nodes {
		lathes[fmt.Sprint(c.Nodes[0].PID())], lathes[fmt.Sprint(c.Nodes[1].PID())] = true, true
		for _, h := range w.await(5, nil) {
			if h.node == victim.PID() {
				interrupted++
			}
		}
		victim.Kill()
		awaitDown(t, c, i)
		hands := w.await(5, victim)
		victim.Start()
		c.Settle()
		w.finish(hands)
	}
	harness.Equal(t, interrupted >= 2, true)

	client := c.Nodes[0].Client
	client.Call("robot/pack", "resume", "")
	w.finishAll()
	harness.Eventually(t, "all are packed", func() bool { return client.Try(itemService, "item_query", `{"future": ["pack"]}`).Get("ids") == "[]" })
	for i := range items {
		var results []string
		for _, e := range itemEvents(t, client, fmt.Sprint(i)) {
			if results = append(results, e.Event+":"+e.Outcome); e.Event == "turn" && !lathes[e.Details] {
				t.Errorf("item %d was turned on %s, which has no lathe", i, e.Details)
			}
		}
		slices.Sort(results)
		harness.Equal(t, strings.Join(results, " "), "pack:success paint:success turn:success")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for robot, most := range concurrency {
		if w.mostBusy[robot] > most {
			t.Errorf("%s has worked on %d items at once", robot, w.mostBusy[robot])
		}
	}
}

// A node that is cut off stops its commands, and the result that it could not
// deliver is refused when it is back.
func TestTheLateResultOfACutOffNodeIsRefused(t *testing.T) {
	t.Parallel()
	c, w := lineCluster(t), openWorkshop(t)
	for i := range 4 {
		c.Nodes[2].Call(itemService, "item_put", fmt.Sprintf(`{"id": %d}`, i))
	}
	w.define(c.Nodes[2].Client, "turn", `"concurrency": 4, "trigger": {"future": ["turn"]}, "labels": {"lathe": "yes"}`)
	victim := c.Nodes[0]
	var stranded []*hand
	harness.Eventually(t, "the work is spread", func() bool {
		stranded = slices.DeleteFunc(w.await(4, nil), func(h *hand) bool { return h.node != victim.PID() })
		return len(stranded) > 0
	})

	c.Isolate(0)
	late := stranded[0]
	fmt.Fprint(late.conn, "late ")
	w.finish([]*hand{late})
	w.await(4, victim)
	c.Heal()
	harness.Eventually(t, "the result is refused", func() bool { return strings.Contains(victim.Log.String(), "a result was refused") })
	w.finishAll()
	harness.Eventually(t, "all are turned", func() bool { return c.Nodes[2].Try(itemService, "line", "").Get("robots", "0", "done") == "4" })
	for _, h := range stranded {
		if events := itemEvents(t, c.Nodes[2].Client, h.item); len(events) != 1 || strings.Contains(events[0].Details, "late") {
			t.Errorf("item %s has %v", h.item, events)
		}
	}
}

func TestADrainedNodeGetsNoMoreOfABatch(t *testing.T) {
	t.Parallel()
	c, w := lineCluster(t), openWorkshop(t)
	client, drained := c.Nodes[2].Client, c.Nodes[0].PID()
	stock(client, "", 0, 2000)
	w.define(client, "turn", `"concurrency": 2, "batch": 2000, "trigger": {"future": ["turn"]}, "labels": {"lathe": "yes"}`)
	w.await(2, nil)
	client.Call("service/cluster", "drain", `{"node": "n0"}`)
	harness.Eventually(t, "the other lathe has all the work", func() bool {
		hands := w.await(2, nil)
		w.finish(hands)
		return hands[0].node != drained && hands[1].node != drained
	})
}

func TestARestartFailsNoItemOfAHostedAktor(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	p.Call("service/environ", "aktor_start", `{"id": "ocr", "script": "ocr.js",
		"code": "aktor.onRequest('work', () => new Promise((done) => setTimeout(() => done({}), 20)))"}`)
	stock(p.Client, "", 0, 400)
	p.Call("robot/r", "define", `{"event": "e", "trigger": {"future": ["e"]}, "work": {"request": "ocr"}, "concurrency": 16}`)
	count := func(what string) string { return p.Call(itemService, "line", "").Get("robots", "0", what) }
	harness.Eventually(t, "the work is under way", func() bool { return count("done") != "0" })
	pid, err := strconv.Atoi(p.Call("service/environ", "aktor_get", `{"id": "ocr"}`).Get("aktors", "0", "pid"))
	harness.Check(t, err)
	if pid <= 0 {
		t.Fatal("the aktor has no process")
	}
	harness.Check(t, syscall.Kill(pid, syscall.SIGKILL))
	harness.Eventually(t, "half have a result", func() bool {
		waiting, _ := strconv.Atoi(count("waiting"))
		return waiting < 200
	})
	p.Stop()
	p.Start()
	p.Await()
	harness.Eventually(t, "all have a result", func() bool { return count("waiting")+count("working") == "00" })
	harness.Equal(t, count("failed"), "0")
}
