package system

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func owners(client harness.Client, n int) []string {
	nodes := make([]string, n)
	for i := range nodes {
		nodes[i] = client.Call(site(i), "describe", "").Get("node")
	}
	return nodes
}

func TestALoneNodeGrowsIntoAClusterAndShrinksAgain(t *testing.T) {
	t.Parallel()
	const n = 100
	first := harness.Spawn(t)
	spread(first.Client, n)
	first.Stop()

	c := harness.SpawnCluster(t, 0, "--label", "site=north")
	c.Add(first).Start()
	c.Add(harness.NewProcess(t)).Start()
	c.Settle()
	before := owners(first.Client, n)
	c.Add(harness.NewProcess(t)).Start()
	c.Settle()
	moved := 0
	for i, owner := range owners(c.Nodes[2].Client, n) {
		if owner != before[i] {
			moved++
			harness.Equal(t, owner, `"n2"`)
		}
	}
	if moved < n/5 || moved > n/2 {
		t.Errorf("%d of %d locations moved to a third node", moved, n)
	}
	wantSpread(t, c.Nodes[2].Client, n)
	harness.Equal(t, first.Members()[2].Labels["site"], "north")

	first.Call("service/cluster", "drain", `{"node": "n1"}`)
	harness.Equal(t, slices.Contains(owners(c.Nodes[1].Client, n), `"n1"`), false)
	first.Call("service/cluster", "drain", `{"node": "n1", "undo": true}`)
	c.Settle()

	last := c.Nodes[2]
	last.Fails("service/cluster", "remove", `{"node": "n7"}`, cluster.StatusNotFound, "n0, n1, n2")
	for i := range 2 {
		last.Call("service/cluster", "remove", fmt.Sprintf(`{"node": "n%d"}`, i))
		harness.Equal(t, c.Nodes[i].Exit(), 0)
		harness.Equal(t, strings.Contains(c.Nodes[i].Log.String(), "was removed from the cluster"), true)
	}
	last.Fails("service/cluster", "remove", `{"node": "n2"}`, cluster.StatusInvalid, "must stay")
	wantSpread(t, last.Client, n)
}

func TestOnlyFiveNodesVote(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 6)
	voters := func() (n int) {
		for _, m := range c.Nodes[0].Members() {
			if m.Voter {
				n++
			}
		}
		return n
	}
	harness.Equal(t, voters(), 5)
	watcher := slices.IndexFunc(c.Nodes[0].Members(), func(m cluster.Member) bool { return !m.Voter })
	spread(c.Nodes[watcher].Client, 20)
	wantSpread(t, c.Nodes[0].Client, 20)

	c.Nodes[0].Call("service/cluster", "remove", fmt.Sprintf(`{"node": "n%d"}`, 1+watcher%5))
	harness.Eventually(t, "the free seat is filled", func() bool { return voters() == 5 })
}

func TestWhoMayJoin(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	spread(c.Nodes[0].Client, 20)
	applicant := func(args ...string) *harness.Process {
		return harness.NewProcess(t, append(args, "--cluster", harness.FreeAddress(t, "127.0.0.1"), "--join", c.Addresses[1])...)
	}

	stranger := applicant()
	stranger.Env = []string{"TROUPE_CLUSTER_SECRET=another"}
	refusesToStart(t, stranger, "another TROUPE_CLUSTER_SECRET")
	refusesToStart(t, applicant("--name", "n2"), `already called "n2"`)

	lone := harness.Spawn(t)
	lone.Stop()
	settled := applicant()
	settled.Dir = lone.Dir
	refusesToStart(t, settled, "holds a cluster of its own")

	c.Nodes[2].Kill()
	lone.Dir = c.Nodes[2].Dir
	refusesToStart(t, lone, "start it with --cluster")

	// A node that has lost its disk comes back under its old flags.
	harness.Check(t, os.RemoveAll(c.Nodes[2].Dir))
	c.Nodes[2].Start()
	c.Settle()
	wantSpread(t, c.Nodes[2].Client, 20)

	// The founder may be given --join too, so that it would do the same.
	c.Nodes[0].Stop()
	c.Nodes[0].Args = append(c.Nodes[0].Args, "--join", c.Addresses[1])
	c.Nodes[0].Start()
	c.Settle()
	wantSpread(t, c.Nodes[0].Client, 20)
}

func TestTheBusSpansTheCluster(t *testing.T) {
	c := harness.SpawnCluster(t, 3)
	a, b, d := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	sender := a.Connect()

	t.Run("each subscriber gets a message once, in order", func(*testing.T) {
		listeners := []*harness.MQTT{a.Connect().Listen("t/#"), b.Connect().Listen("t/#", "t/+"), b.Connect().Listen("t/x"), d.Connect().Listen("+/x")}
		for i := range 200 {
			sender.Publish("t/x", byte(i/100), false, fmt.Sprint(i))
		}
		for _, l := range listeners {
			for i := range 200 {
				l.Expect(fmt.Sprint("t/x ", i))
			}
			l.Disconnect(0)
		}
	})
	t.Run("a shared subscription gets it once in all", func(t *testing.T) {
		workers := []*harness.MQTT{b.Connect().Listen("$share/g/job", "end"), d.Connect().Listen("$share/g/job", "end")}
		for range 60 {
			sender.Send("job", "")
		}
		sender.Send("end", "")
		var jobs [2]int
		for i, worker := range workers {
			for topic, _ := worker.Next(); topic == "job"; topic, _ = worker.Next() {
				jobs[i]++
			}
		}
		if jobs[0]+jobs[1] != 60 || min(jobs[0], jobs[1]) == 0 {
			t.Errorf("the workers got %v of 60 jobs", jobs)
		}
	})
	t.Run("a message travels only to nodes that want it", func(t *testing.T) {
		relayed := func() string { return a.Call("service/cluster", "status", "").Get("counts", "relayed") }
		local := a.Connect().Listen("local")
		before := relayed()
		sender.Send("local", "1")
		local.Expect("local 1")
		harness.Equal(t, relayed(), before)
		remote := b.Connect().Listen("local")
		sender.Send("local", "2")
		remote.Expect("local 2")
		harness.Equal(t, relayed() != before, true)
	})
	t.Run("retained messages", func(t *testing.T) {
		harness.Check(t, harness.Wait(sender.Publish("state/door", 1, true, "open")))
		d.Connect().Listen("state/#").Expect("state/door open")
	})
	t.Run("tokens and revocations", func(t *testing.T) {
		lamp := a.As(`{"id": "lamp", "role": "device"}`)
		lamp.URL, lamp.Broker = d.URL, d.Broker
		connection := lamp.Connect()
		b.Call("service/cluster", "token_revoke", `{"id": "lamp"}`)
		lamp.Fails(site(0), "ingest", `{"event": {}}`, cluster.StatusUnauthorized, "revoked")
		_ = harness.Receive(t, connection.Lost)
	})
	t.Run("a client that serves its own address", func(t *testing.T) {
		bell := b.As(`{"id": "bell", "role": "aktor"}`).Connect().Listen("bell/:request/+")
		replies := make(chan harness.Reply, 1)
		go func() { replies <- d.Try("bell", "ring", `{}`) }()
		_, request := bell.Next()
		bell.Send("system/:response", `{"request": `+request+`, "response": {"status": "status.success", "rang": 1}}`)
		harness.Equal(t, harness.Receive(t, replies).Get("rang"), "1")
	})
	t.Run("parents on other nodes", func(t *testing.T) {
		a.Call("location/city", "rule_add", `{"rule": {"when": {}, "condition": {"pattern": {"limit": "?l"}}, "action": "l"}}`)
		for i := range 30 {
			b.Call(site(i), "inherit", `{"parents": ["city"]}`)
			a.Call("location/city", "fact_add", fmt.Sprintf(`{"id": "f", "fact": {"limit": %d}}`, i))
			harness.Equal(t, d.Call(site(i), "ingest", `{"event": {}}`).Get("values"), fmt.Sprintf("[%d]", i))
		}
	})
	t.Run("a session moves to another node, even from a dead one", func(t *testing.T) {
		old := b.Connect(harness.Persistent("meter")).Listen("bill/#")
		d.Connect(harness.Persistent("meter"))
		_ = harness.Receive(t, old.Lost)
		d.Kill()
		harness.Eventually(t, "a publish is acknowledged", func() bool { return harness.Wait(a.Connect().Publish("bill/1", 1, false, "due")) == nil })
		a.Connect(harness.Persistent("meter")).Expect("bill/1 due")
	})
}

func TestAnAbsentNodeCatchesUpFromASnapshot(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3, "--log-level", "debug")
	leader, absent := c.Nodes[c.Leader()], c.Nodes[(c.Leader()+1)%3]
	doomed := leader.As(`{"id": "old", "role": "device"}`)
	leader.Call(site(0), "fact_add", `{"id": "gone", "fact": {}}`)
	absent.Stop()

	leader.Call(site(0), "fact_remove", `{"id": "gone"}`)
	leader.Call("service/cluster", "token_revoke", `{"id": "old"}`)
	spread(leader.Client, 30)
	// The first cut of the log may be so short that the absent node still finds all that it lacks.
	missed := figure(t, leader.Call("service/cluster", "status", "").Get("counts", "log_index"), `(\d+)`)
	cutUpTo := func() float64 {
		log := leader.Log.String()
		if last := strings.LastIndex(log, "compacting logs"); last >= 0 {
			return figure(t, log[last:], `to=(\d+)`)
		}
		return 0
	}
	for n := 0; cutUpTo() < missed; n++ {
		leader.Call(site(n%30), "fact_add", `{"id": "filler", "fact": {}}`)
	}

	absent.Start()
	c.Settle()
	harness.Equal(t, strings.Contains(absent.Log.String(), "Installed remote snapshot"), true)
	for _, other := range c.Nodes {
		if other != absent {
			absent.Call("service/cluster", "drain", fmt.Sprintf(`{"node": "n%d"}`, slices.Index(c.Nodes, other)))
		}
	}
	wantSpread(t, absent.Client, 30)
	absent.Fails(site(0), "fact_get", `{"id": "gone"}`, cluster.StatusNotFound, "no fact")
	doomed.URL = absent.URL
	doomed.Fails(site(0), "ingest", `{"event": {}}`, cluster.StatusUnauthorized, "revoked")
}

func TestTheWayBackFromTheLossOfAMajority(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	spread(c.Nodes[0].Client, 30)
	survivor := c.Nodes[0]
	survivor.Members() // which brings its copy up to date
	listener := survivor.Connect().Listen("valve/#")
	c.Nodes[1].Kill()
	c.Nodes[2].Kill()
	harness.Eventually(t, "the survivor knows", func() bool { return survivor.Try(site(0), "rule_list", "").Status == cluster.StatusUnavailable })

	// What is refused will be sent again, so it must not arrive now.
	refused := survivor.Connect()
	refused.Publish("valve/1", 1, false, "toggle")
	_ = harness.Receive(t, refused.Lost)
	survivor.Connect().Publish("valve/2", 0, false, "wet")
	listener.Expect("valve/2 wet")

	status, _ := harness.Command(t, "cluster", "status", "--data", survivor.Dir).Output() // it fails, and lists the nodes
	harness.Equal(t, strings.Count(string(status), "unknown"), 2)
	survivor.Stop()

	harness.Check(t, cluster.Recover(survivor.Dir))
	survivor.Start()
	survivor.Await()
	wantSpread(t, survivor.Client, 30)

	// The other two come back and form the old cluster, which must not reach in.
	c.Nodes[1].Start()
	c.Nodes[2].Start()
	c.Nodes[1].Await()
	c.Nodes[1].Call(site(0), "fact_add", `{"id": "f", "fact": {"n": "stray"}}`)
	harness.Eventually(t, "the survivor warns", func() bool { return strings.Contains(survivor.Log.String(), "another cluster takes this address") })
	wantSpread(t, survivor.Client, 30)

	for _, node := range c.Nodes[1:] {
		node.Kill()
		harness.Check(t, os.RemoveAll(node.Dir))
	}
	c.Nodes[1].Start()
	c.Nodes[2].Start()
	c.Settle()
	wantSpread(t, c.Nodes[2].Client, 30)
}

func TestABackupRestoresToANewCluster(t *testing.T) {
	t.Parallel()
	old := harness.SpawnCluster(t, 3)
	spread(old.Nodes[0].Client, 30)
	lamp := old.Nodes[0].As(`{"id": "lamp", "role": "device"}`)
	backup := harness.WriteFile(t, "backup", "")
	founder := harness.NewProcess(t)
	for _, args := range [][]string{{"backup", backup, "--url", old.Nodes[1].URL, "--token", harness.Token}, {"restore", backup, "--data", founder.Dir}} {
		if output, err := harness.Command(t, args...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v: %s", args[0], err, output)
		}
	}

	c := harness.SpawnCluster(t, 0)
	c.Add(founder).Start()
	c.Add(harness.NewProcess(t)).Start()
	c.Settle()
	wantSpread(t, c.Nodes[1].Client, 30)
	lamp.URL = c.Nodes[1].URL
	lamp.Call(site(0), "ingest", `{"event": {}}`)
}

func TestAnIdleClusterWritesNothing(t *testing.T) {
	node := harness.SpawnCluster(t, 2).Nodes[0]
	count := func(name string) string { return node.Call("service/cluster", "status", "").Get("counts", name) }
	before := count("log_index")
	owners(node.Client, 20)
	harness.Eventually(t, "the locations have gone to sleep", func() bool { return count("active") == "0" })
	harness.Equal(t, count("log_index"), before)
}
