package bridge

import (
	"fmt"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// incoming is a message from the other broker that is yet to be acknowledged.
type incoming struct {
	receipt  *packets.Publish
	message  *cluster.Message // nil if it is not for here
	progress *cluster.Progress
	outcome  chan error
}

// receive is paho's handler. While it waits, the other broker is not read.
func (c *connection) receive(received paho.PublishReceived) (bool, error) {
	defer c.crashOnPanic()
	p := received.Packet
	if id, ok := announced(p.Topic); ok && c.Back == nil {
		if err := c.learn(c.taking, id); err != nil && c.taking.Err() == nil {
			c.end(err)
		}
	}
	return true, c.in.start(c.taking, int64(len(p.Payload)), func() (incoming, error) {
		a := incoming{receipt: &packets.Publish{PacketID: p.PacketID, QoS: p.QoS}, progress: new(cluster.Progress), outcome: make(chan error, 1)}
		var err error
		if a.message, err = c.admit(toMessage(p)); err != nil {
			c.refuse(p.Topic, err)
		} else if a.message != nil {
			c.publish(a)
		}
		return a, nil
	})
}

// admit returns a message as it goes on the bus, or nil if it is not for here.
// Whatever it says of itself, it is a plain message of the bridge.
func (c *connection) admit(m *cluster.Message) (_ *cluster.Message, err error) {
	r, caller := c.record(), callerOf(c.Name)
	topic, qos, ok := c.In.translate(inward, m.Topic)
	if !ok || !r.mark(m) {
		return nil, nil
	}
	if err := caller.MayPublish(topic); err != nil {
		return nil, err
	}
	if len(m.Payload) > c.maxMessage {
		return nil, fmt.Errorf("a message may have %d bytes; see limits.message", c.maxMessage)
	}
	// A client here that replied as asked would make a request under its own name.
	if m.ResponseTopic != "" && caller.MayPublish(m.ResponseTopic) != nil {
		m.ResponseTopic = ""
	}
	m.Topic, m.QoS, m.Session = topic, min(qos, m.QoS), r.WayBack
	m.Header, err = cluster.Stamp(caller.ID, "", "")
	return m, err
}

func (c *connection) publish(a incoming) {
	c.node.PublishOnce(c.ctx, a.message, cluster.Once{Progress: a.progress}, func(err error) { a.outcome <- err })
}

// acknowledge tells the other broker of each message once it is durable here.
func (c *connection) acknowledge() {
	defer c.crashOnPanic()
	c.end(c.in.finish(c.ctx, func(a incoming) error {
		if a.message != nil {
			if err := c.await(a); err != nil {
				return err
			}
		}
		if a.receipt.QoS > 0 {
			_ = c.session.Ack(a.receipt) // paho ends a broken connection, with a better reason
		}
		return nil
	}))
}

// await publishes a message again and again, to those who have yet to take it.
// It fails only if the connection ends.
func (c *connection) await(a incoming) error {
	for failures := 1; ; failures++ {
		var err error
		select {
		case err = <-a.outcome:
		case <-c.ctx.Done():
		}
		switch status := cluster.StatusOf(err); {
		case c.ctx.Err() != nil:
			return c.ctx.Err()
		case err == nil:
			c.note(func(a *activity) { a.Received++ })
			return nil
		case a.message.QoS == 0, status == cluster.StatusInvalid, status == cluster.StatusTooLarge:
			c.refuse(a.message.Topic, err)
			return nil
		}
		c.report("a message from a bridge has to wait", fmt.Errorf("a message on %.200q has to wait: %w", a.message.Topic, err))
		if !retry.Sleep(c.ctx, afterFailure.Pause(failures, 0)) {
			return c.ctx.Err()
		}
		c.publish(a)
	}
}
