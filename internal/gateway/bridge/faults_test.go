//go:build external

package bridge_test

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// stream is numbered messages of QoS 1, from a client of one broker to a
// persistent session at the other. Both clients outlast their brokers' restarts.
type stream struct {
	t     *testing.T
	acked atomic.Int64 // all below it
	stop  func()

	mu    sync.Mutex
	heard map[int64]bool
	whole int64 // all below it have been heard
}

// ahead is how far the sender may be in front of the first message that is missing.
const ahead = 150

func startStream(t *testing.T, topic string, from, to harness.Client) *stream {
	t.Helper()
	s := &stream{t: t, heard: make(map[int64]bool)}
	to.Connect(harness.Persistent(topic), func(o *paho.ClientOptions) {
		o.SetAutoReconnect(true).SetMaxReconnectInterval(100 * time.Millisecond).SetConnectionLostHandler(nil)
		o.SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			n, _ := strconv.ParseInt(string(m.Payload()), 10, 64)
			s.mu.Lock()
			defer s.mu.Unlock()
			for s.heard[n] = true; s.heard[s.whole]; {
				s.whole++
			}
		})
	}).Listen(topic)

	var stopped atomic.Bool
	var sending sync.WaitGroup
	sending.Go(func() {
		for !stopped.Load() {
			client, err := from.TryConnect(func(o *paho.ClientOptions) { o.SetWriteTimeout(time.Second) })
			for err == nil && !stopped.Load() {
				if s.acked.Load() < s.arrived()+ahead {
					err = s.sendBurst(client, topic)
				} else {
					time.Sleep(time.Millisecond)
				}
			}
			time.Sleep(20 * time.Millisecond)
		}
	})
	s.stop = func() {
		stopped.Store(true)
		sending.Wait()
	}
	t.Cleanup(s.stop)
	return s
}

func (s *stream) sendBurst(client *harness.MQTT, topic string) error {
	var tokens [10]paho.Token
	for i := range tokens {
		tokens[i] = client.Publish(topic, 1, false, strconv.FormatInt(s.acked.Load()+int64(i), 10))
	}
	for _, token := range tokens {
		select {
		case <-token.Done():
		case err := <-client.Lost:
			return err
		}
		if err := token.Error(); err != nil {
			return err
		}
		s.acked.Add(1)
	}
	return nil
}

// catchUp waits for more messages to be sent, and for all so far to have come.
func (s *stream) catchUp(more int64) {
	s.t.Helper()
	want := s.acked.Load() + more
	defer func() { s.t.Logf("of %d acknowledged messages, the first %d have come", s.acked.Load(), s.arrived()) }()
	harness.Eventually(s.t, "every acknowledged message has come", func() bool { return s.arrived() >= want })
}

func (s *stream) arrived() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.whole
}

type streams [2]*stream

func startStreams(t *testing.T, near, far harness.Client) streams {
	t.Helper()
	both := streams{startStream(t, "in", far, near), startStream(t, "out", near, far)}
	both.catchUp()
	return both
}

func (both streams) catchUp() {
	for _, s := range both {
		s.catchUp(50)
	}
}

func (both streams) finish() {
	for _, s := range both {
		s.stop()
		s.catchUp(0)
	}
}

func TestMosquittoRestartedInMidStreamLosesNothing(t *testing.T) {
	t.Parallel()
	near, far := startBoth(t, `in: in, out: out`, "")
	both := startStreams(t, near.Client, far.Client)
	for range 3 {
		far.stop()
		await(t, near.Client, "a backlog has built up", func(s status) bool { return s.State == "connecting" && s.Backlog > 50 })
		far.start()
		both.catchUp()
	}
	near.Restart()
	both.catchUp()
	both.finish()
	await(t, near.Client, "the backlog is empty", func(s status) bool { return s.Backlog == 0 && s.Dropped+s.Refused == 0 })
}

func TestFailoverLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 0)
	nodes := []*harness.Process{harness.NewProcess(t), harness.NewProcess(t), harness.NewProcess(t)}
	witness := nodes[0].Client // which does not have the bridge
	far := runMosquitto(t, witness, harness.FreeAddress(t, "127.0.0.1"), "")
	file := harness.WriteFile(t, "troupe.yaml", settings(far.Client, `in: in, out: out`))
	for i, p := range nodes {
		if i > 0 {
			p.Args = append(p.Args, "--config", file)
		}
		c.Add(p).Start()
	}
	c.Settle()
	holder := func(not int) int {
		names := []string{"n0", "n1", "n2"}
		return slices.Index(names, await(t, witness, "a node has the bridge", func(s status) bool {
			return s.State == "connected" && slices.Index(names, s.Node) != not
		}).Node)
	}
	first := holder(0)
	both := startStreams(t, witness, far.Client)

	nodes[first].Kill()
	second := holder(first)
	both.catchUp()
	nodes[first].Start()
	nodes[first].Await()

	c.Isolate(second)
	harness.Equal(t, holder(second), first)
	awaitState(t, nodes[second].Client, "waiting") // it has let go by itself
	c.Heal()
	nodes[second].Await()
	both.catchUp()

	witness.Call("service/cluster", "drain", `{"node": "`+statusOf(witness).Node+`"}`)
	harness.Equal(t, holder(first), second)
	both.catchUp()
	both.finish()
	// On a loaded machine, a node that is cut off may notice that too late.
	if strings.Count(far.log.String(), "already connected") > 1 {
		t.Error("two nodes have fought over the connection")
	}
}
