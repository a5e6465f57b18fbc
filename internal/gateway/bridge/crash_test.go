package bridge_test

import (
	"fmt"
	"testing"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestABridgeOutlastsACrashOfItsBacklogOrItsHolder(t *testing.T) {
	for kind, address := range map[string]string{"service/bridges/": "service/bridges/far", "bridge": "bridge/far"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			const messages = 90
			far := harness.Start(t, "")
			n := bridged(t, far.Client, `in: [{topic: down}], out: [{topic: up}]`)
			here, there := n.Connect().Listen("down"), far.Connect().Listen("up")
			for i := range messages {
				here.Send("up", fmt.Sprint(i))
				there.Send("down", fmt.Sprint(i))
				if i%30 == 15 {
					n.Crash(kind, address, supervise.Services)
				}
			}
			for _, client := range []*harness.MQTT{here, there} {
				seen := make(map[string]bool) // what was under way at a crash may cross twice
				for len(seen) < messages {
					if _, payload := client.Next(); !seen[payload] {
						harness.Equal(t, payload, fmt.Sprint(len(seen)))
						seen[payload] = true
					}
				}
			}
			await(t, n.Client, "the backlog is empty", func(s status) bool { return s.State == "connected" && s.Backlog == 0 })
			harness.Equal(t, n.Restarts(), kind+" 3")
		})
	}
}
