package broker_test

import (
	"fmt"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func retainedWill(pk *packet) { pk.Connect.WillRetain = true }

func TestWills(t *testing.T) {
	n := start(t, "")
	c, last := n.Client, will("state", "gone")
	never := []option{last, session("s"), willDelay(3600)}
	for name, test := range map[string]struct {
		sent bool
		act  func(*testing.T)
	}{
		"a dropped connection":      {true, func(t *testing.T) { dial(t, c, last, v311).Close() }},
		"a goodbye":                 {false, func(t *testing.T) { dial(t, c, last, v311).leave() }},
		"a goodbye with will":       {true, func(t *testing.T) { dial(t, c, last).leave(reason(4)) }},
		"a protocol error":          {true, func(t *testing.T) { dial(t, c, last).post("a/#", "", 0) }},
		"a delay without a session": {true, func(t *testing.T) { dial(t, c, last, willDelay(3600)).drop() }},
		"a goodbye that ends the session": {true, func(t *testing.T) {
			dial(t, c, never...).leave(reason(4), expiry(0))
		}},
		"a takeover within the delay": {false, func(t *testing.T) {
			dial(t, c, never...)
			dial(t, c, session("s")).leave(expiry(0))
		}},
		"a clean takeover within the delay": {true, func(t *testing.T) {
			dial(t, c, never...)
			dial(t, c, clientID("s"))
		}},
		"a return within the delay": {false, func(t *testing.T) {
			dial(t, c, never...).drop()
			dial(t, c, session("s")).leave()
			dial(t, c, clientID("s")) // would send a will that still waits
		}},
		"a clean start within the delay": {true, func(t *testing.T) {
			dial(t, c, never...).drop()
			dial(t, c, clientID("s"))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			watcher := dial(t, c).subscribe(1, "state")
			if test.act(t); test.sent {
				watcher.expect("state gone")
			}
			watcher.quiet(c)
		})
	}
}

func TestWillsThatTakeTime(t *testing.T) {
	n := start(t, "")
	silent, delayed := dial(t, n.Client).subscribe(1, "silent"), dial(t, n.Client).subscribe(1, "delayed")
	dial(t, n.Client, will("delayed", "gone"), session("s"), willDelay(1)).drop()
	dial(t, n.Client, will("silent", "gone"), keepalive(1)).dismissed(packets.ErrKeepAliveTimeout)
	silent.expect("silent gone")
	delayed.expect("delayed gone")
}

func TestWillComesBeforeWhatTheSuccessorSays(t *testing.T) {
	n := start(t, "")
	watcher := dial(t, n.Client).subscribe(1, "state")
	old := dial(t, n.Client, clientID("lamp"), will("state", "offline"), retainedWill)
	dial(t, n.Client, clientID("lamp")).publish("state", "online", 1, retained)
	old.dismissed(packets.ErrSessionTakenOver)
	watcher.expect("state offline", "state online")
	dial(t, n.Client).subscribe(1, "state").expect("state online")
}

func TestRetainedWillAndEmptyWill(t *testing.T) {
	n := start(t, "")
	dial(t, n.Client, will("state", "offline"), retainedWill).drop()
	watcher := dial(t, n.Client).subscribe(1, "state")
	watcher.expect("state offline")
	dial(t, n.Client, will("state", ""), retainedWill, v311).drop()
	watcher.expect("state ")
	dial(t, n.Client).subscribe(1, "state").quiet(n.Client)
}

func TestWillAsEvent(t *testing.T) {
	n := start(t, "")
	watcher := dial(t, n.Client).subscribe(1, "$events/status")
	dial(t, token(n.Client, "lamp", "device"), will("lamp/:event/status", `{"header": {"from": "door"}, "params": {"status": "status.offline"}}`)).drop()
	pk := watcher.receive()
	harness.Equal(t, field(pk, "header", "from"), `"lamp"`)
	harness.Equal(t, field(pk, "params", "status"), `"status.offline"`)
}

func TestShutdownSendsWills(t *testing.T) {
	n := start(t, "")
	dial(t, n.Client, will("state/away", "gone"), retainedWill, session("s"), willDelay(3600)).drop()
	present := dial(t, n.Client, will("state/present", "gone"), retainedWill)
	n.Restart()
	present.dismissed(packets.ErrServerShuttingDown)
	dial(t, n.Client).subscribe(1, "state/+").expect("state/away gone", "state/present gone")
}

func TestWillsWaitForRoomInAMailbox(t *testing.T) {
	n := start(t, "limits: {mailbox: 1}")
	record(n.Client)
	var fleet []*wire
	for i := range 50 {
		fleet = append(fleet, dial(t, n.Client, will("readings", fmt.Sprintf(`{"n": %d}`, i))))
	}
	watcher := dial(t, n.Client).subscribe(1, "seen")
	for _, w := range fleet {
		w.Close()
	}
	for range fleet {
		watcher.receive()
	}
}
