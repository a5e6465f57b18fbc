//go:build linux

package behaviour_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var labels = []string{"zero", "one", "two"}

// spawn starts three nodes, of which n1 and n2 have the labels one and two.
func spawn(t testing.TB) *harness.Cluster {
	c := harness.SpawnCluster(t, 0)
	for _, label := range labels {
		c.Add(harness.NewProcess(t, "--label", label+"=yes")).Start()
	}
	c.Settle()
	return c
}

func is(name string) func(string) bool { return func(node string) bool { return node == name } }

const prefersTwo = `"prefers": [{"label": "two=yes", "bid": 20}, {"label": "one", "bid": 10}]`

func TestAuctions(t *testing.T) {
	c := spawn(t)
	n0, n1 := c.Nodes[0].Client, c.Nodes[1].Client
	m := alerts(n0)

	// The highest wins, and two nodes that meet a type at once cause one install.
	n0.Call(service, "publish", behaviour("best", "1.0.0", slowly(100, recorder("best")), prefersTwo))
	var senders sync.WaitGroup
	for _, sender := range []harness.Client{n0, n1} {
		senders.Go(func() { sender.Do("POST", "/v1/system/:event/best", `{"n": 1}`) })
	}
	senders.Wait()
	awaitHost(t, n0, "best", is("n2"))
	harness.Eventually(t, "it has both", func() bool { return n0.Try("behaviour/best", "seen", "").Get("seen") == "[1,1]" })
	auctions := entries(n1, "auctions", named("best"), "auctions")
	harness.Equal(t, fmt.Sprint(len(auctions), auctions[0].Bids[0].Node, auctions[0].Bids[1].Node, auctions[0].Bids[2].Node), "1n2n1n0")

	// On a tie it is the node that the event was sent on, unless that makes no bid.
	for i, p := range c.Nodes {
		name := fmt.Sprint("tie", i)
		publish(n0, name)
		emit(t, p.Client, name, 1, 1)
		harness.Equal(t, awaitHost(t, n0, name, anywhere), fmt.Sprint("n", i))
	}
	publish(n0, "labelled", `"requires": {"labels": {"one": "yes"}}`)
	emit(t, n0, "labelled", 1, 1)
	harness.Equal(t, awaitHost(t, n0, "labelled", anywhere), "n1")
	harness.Equal(t, entries(n0, "auctions", named("labelled"), "auctions")[0].Bids[2].NoBid, "it lacks the label one=yes")

	// A consumer on another node counts.
	c.Nodes[2].Connect().Listen("$events/consumed")
	emit(t, n1, "consumed", 1, 1)
	expectNoAlert(t, n1, m, "unknown")

	// If the winner fails, the next is tried. A file is in the way of its folder.
	blocked := filepath.Join(c.Nodes[2].Dir, "behaviours")
	harness.Check(t, os.RemoveAll(blocked))
	harness.Check(t, os.WriteFile(blocked, nil, 0o600))
	publish(n0, "second", prefersTwo)
	emit(t, n0, "second", 1, 3)
	awaitSeen(t, n0, "second", 1, 3)
	harness.Equal(t, awaitHost(t, n0, "second", anywhere), "n1")
	contains(t, entries(n0, "auctions", named("second"), "auctions")[0].Bids[0].Error, "not a directory")

	// A node that joins ends the wait for a host, and for a behaviour.
	publish(n0, "homeless", `"requires": {"labels": {"three": "yes"}}`)
	emit(t, n1, "homeless", 1, 1)
	harness.Equal(t, harness.Get(expectAlert(t, m, "NO_HOSTS", "homeless", "n2: it lacks the label three=yes"), "node"), `"n1"`)
	c.Add(harness.NewProcess(t, "--label", "three=yes")).Start()
	harness.Eventually(t, "the types are forgotten", func() bool {
		list := entries(n1, "blacklist", "", "blacklist")
		return len(list) > 0 && find(list, "homeless").Cause+find(list, "unknown").Cause == ""
	})
	c.Nodes[3].Await()
	emit(t, n1, "homeless", 2, 2)
	awaitSeen(t, n0, "homeless", 2, 2)

	// A silent node does not hold an auction up.
	silent := c.Nodes[3]
	if auctioneer(t, c) == 3 {
		silent = c.Nodes[2]
	}
	publish(n0, "quick")
	silent.Signal(syscall.SIGSTOP)
	defer silent.Signal(syscall.SIGCONT)
	emit(t, n0, "quick", 1, 1)
	awaitSeen(t, n0, "quick", 1, 1)
}

// auctioneer returns the node that has it: that of a location in its partition.
func auctioneer(t *testing.T, c *harness.Cluster) int {
	t.Helper()
	const partitions = 256
	for i := 0; ; i++ {
		if name := fmt.Sprint("probe", i); crc32.ChecksumIEEE([]byte(name))%partitions == crc32.ChecksumIEEE([]byte(service))%partitions {
			return int(strings.Trim(c.Nodes[0].Call("location/"+name, "describe", "").Get("node"), `"n`)[0] - '0')
		}
	}
}

// awaitStart waits until a node is in the middle of starting a behaviour.
func awaitStart(t *testing.T, c harness.Client, name string) {
	t.Helper()
	harness.Eventually(t, name+" is starting", func() bool {
		return c.Try("service/environ", "aktor_get", `{"id": "behaviour/`+name+`"}`).Get("aktors", "0", "state") == `"starting"`
	})
}

func TestDeaths(t *testing.T) {
	c := spawn(t)
	roles := func() (chair, other, third int) {
		chair = auctioneer(t, c)
		return chair, (chair + 1) % 3, (chair + 2) % 3
	}
	slowOn := func(name string, node int) string {
		return behaviour(name, "1.0.0", slowly(1000, recorder(name)), fmt.Sprintf(`"prefers": [{"label": %q, "bid": 10}]`, labels[node]))
	}
	revive := func(node int) {
		c.Nodes[node].Start()
		c.Settle()
	}

	// The auctioneer dies while the winner installs.
	chair, winner, witness := roles()
	client := c.Nodes[witness].Client
	client.Call(service, "publish", slowOn("first", winner))
	emit(t, client, "first", 1, 5)
	awaitStart(t, client, "first")
	c.Nodes[chair].Kill()
	emit(t, client, "first", 6, 8)
	awaitSeen(t, client, "first", 1, 8)
	awaitHost(t, client, "first", is(fmt.Sprint("n", winner)))
	revive(chair)

	// The winner dies while it installs, and with it the host of others, of which one is being upgraded.
	_, winner, witness = roles()
	client = c.Nodes[witness].Client
	m, gone := alerts(client), fmt.Sprint("n", winner)
	publish(client, "moving", fmt.Sprintf(`"prefers": [{"label": %q, "bid": 10}]`, labels[winner]))
	publish(client, "bound", fmt.Sprintf(`"requires": {"labels": {%q: "yes"}}`, labels[winner]))
	publish(client, "rising", fmt.Sprintf(`"prefers": [{"label": %q, "bid": 10}]`, labels[winner]))
	client.Call(service, "publish", slowOn("second", winner))
	for _, name := range []string{"moving", "bound", "rising"} {
		emit(t, client, name, 1, 2)
		awaitSeen(t, client, name, 1, 2)
		awaitHost(t, client, name, is(gone))
	}
	client.Call(service, "publish", strings.Replace(slowOn("rising", winner), "1.0.0", "2.0.0", 1))
	emit(t, client, "second", 1, 4)
	awaitStart(t, client, "second")
	c.Nodes[winner].Kill()
	for _, name := range []string{"moving", "bound"} {
		emit(t, client, name, 3, 4)
	}
	for _, name := range []string{"moving", "second"} {
		awaitSeen(t, client, name, 1, 4)
		awaitHost(t, client, name, func(node string) bool { return node != gone })
	}

	awaitHost(t, client, "rising", func(node string) bool { return node != gone })
	harness.Equal(t, listed(client, "rising").Version, "2.0.0")

	// One that no other node can host keeps its events until its own is back.
	expectAlert(t, m, "NO_HOSTS", "bound", "lacks the label")
	harness.Equal(t, slices.Equal(listed(client, "bound").Nodes, nil), true)
	revive(winner)
	awaitSeen(t, client, "bound", 1, 4)
	awaitHost(t, client, "bound", is(gone))
}

func TestAWinnerThatWasCutOffDoesNotTakeTheBehaviourBack(t *testing.T) {
	t.Parallel()
	c := spawn(t)
	chair := auctioneer(t, c)
	client, winner := c.Nodes[chair].Client, (chair+1)%3
	gone := fmt.Sprint("n", winner)
	client.Call(service, "publish", behaviour("ring", "1.0.0", slowly(1000, recorder("ring")), fmt.Sprintf(`"prefers": [{"label": %q, "bid": 10}]`, labels[winner])))
	emit(t, client, "ring", 1, 3)
	awaitStart(t, client, "ring")
	c.Isolate(winner)
	host := awaitHost(t, client, "ring", func(node string) bool { return node != gone })
	c.Heal()
	c.Settle()
	emit(t, c.Nodes[winner].Client, "ring", 4, 5)
	awaitSeen(t, client, "ring", 1, 5)
	harness.Equal(t, client.Call("service/environ", "aktor_get", `{"id": "behaviour/ring"}`).Get("aktors", "0", "_node"), `"`+host+`"`)
}
