package behaviour_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestHeldEventsOutlastACrashOfTheManagerOrTheAuctioneer(t *testing.T) {
	for kind, address := range map[string]string{"manager": service + "/manager", service: service} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			n := harness.Start(t, "")
			door, heard := n.As(`{"id": "door", "role": "device"}`), alerts(n.Client)
			n.Call(service, "publish", behaviour("ring", "1.0.0", slowly(300, recorder("ring"))))
			emit(t, door, "ring", 1, 20)
			n.Crash(kind, address, supervise.Behaviours)
			emit(t, door, "ring", 21, 40)
			awaitSeen(t, n.Client, "ring", 1, 40)

			// The new object runs auctions, bids and raises alerts as the first did.
			n.Crash(kind, address, supervise.Behaviours)
			publish(n.Client, "knock")
			emit(t, door, "knock", 1, 20)
			awaitSeen(t, n.Client, "knock", 1, 20)
			expectNoAlert(t, door, heard, "unknown")
			harness.Equal(t, n.Restarts(), kind+" 2")
		})
	}
}
