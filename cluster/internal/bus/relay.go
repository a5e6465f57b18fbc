package bus

import (
	"context"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/link"
)

// relayed is a message for a node's listeners.
type relayed struct {
	Message  envelope.Message
	Topic    string
	Share    string
	IsCopy   bool
	Hosted   []string
	Audience audience
	Traced   bool
	Again    bool
}

// relay passes a message to a node. Its listeners are lost with it, so a
// failure is none of the publisher's.
func (p *peers) relay(of *publication, t target, end func(error)) {
	if p.bus.relayed.Add(1); of.tracing != nil {
		of.tracing.wanted.Store(true) // that node reports its deliveries
	}
	if !p.carry(t.node.ID, &relayed{*t.Message, t.Topic, t.share, of.isCopy, of.hosted, of.audience, of.tracing != nil, of.again}, func(bool, error) { end(nil) }) {
		p.bus.Drop()
		end(nil)
	}
}

func (p *peers) receive(_ link.Run, r relayed, answer func(bool)) {
	local := publication{bus: p.bus, message: &r.Message, hosted: r.Hosted, audience: r.Audience, again: r.Again}
	if r.Traced {
		local.tracing = &tracing{tap: p.bus.tap, message: local.message}
	}
	local.find(r.Topic, func(s *subscription) bool {
		return s.of.deliver == nil || s.shared != (r.Share != "") || s.shared && s.Topic != r.Share || r.IsCopy && s.Topic == r.Topic
	})
	local.send(context.Background(), func(error) { answer(true) })
}
