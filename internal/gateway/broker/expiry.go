package broker

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
)

// expireSessions discards the sessions whose time is up, and starts the time of
// those whose node died under them. Any node may, as each write expects the
// record that it read.
func (b *Broker) expireSessions() {
	ticker := time.NewTicker(min(b.SessionExpiry, 30*time.Second))
	defer ticker.Stop()
	for {
		select {
		case <-b.ctx.Done():
			return
		case <-ticker.C:
		}
		members := b.node.Members()
		_ = b.node.ScanTable(sessionTable, func(key cluster.Key, data []byte) bool {
			var r record
			if json.Unmarshal(data, &r) != nil {
				return true
			}
			up := slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == r.Node && m.Up() })
			var batch cluster.Batch
			switch batch.Expect(key, data); {
			case r.expired():
				discard(&batch, key.Owner)
			case r.Node != "" && (!up || r.Node == b.node.ID() && b.connOf(key.Owner) == nil):
				batch.Put(key, (&record{Left: time.Now(), Expiry: r.Expiry, Sent: r.Sent}).encode())
			default:
				return true
			}
			return b.node.Ready() == nil && b.node.Commit(&batch, func(error) {}) == nil
		}) // what fails now is tried at the next tick
	}
}
