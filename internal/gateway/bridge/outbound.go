package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

const (
	// pageBytes is about how much of the backlog is read at a time.
	pageBytes = 256 << 10
	// liveMessages and windowBytes bound what waits in memory at QoS 0.
	liveMessages = 4096
	// theirsFirst lets the other broker's retained messages come in before ours go
	// out. On a topic that crosses both ways, the two would otherwise change places.
	theirsFirst = time.Second
)

// outgoing is a message that the other broker has yet to acknowledge.
type outgoing struct {
	name, topic string                       // name is that in the backlog, if it is there
	ack         <-chan packets.ControlPacket // nil if none is due
	// alone says that nothing else was sent on the connection.
	alone bool
}

// sender is the one goroutine that publishes on a connection.
type sender struct {
	*connection
	backlog queue.Cursor
	started bool
	// fresh has the topics whose retained message has been sent, until all have.
	fresh map[string]bool

	live      chan *cluster.Message
	liveBytes atomic.Int64
}

// forward sends what goes out, until the connection takes no more. It calls
// ready once nothing that is published will be missed.
func (c *connection) forward(ready func()) error {
	s := &sender{connection: c, backlog: c.backlogs.Cursor(c.Name), live: make(chan *cluster.Message, liveMessages)}
	listener := c.node.Listen(cluster.Listening{Reader: callerOf(c.Name), Deliver: s.offer})
	defer listener.Close()
	for _, filter := range c.Out.filters(outward) {
		listener.Add(cluster.Filter{Topic: filter})
	}
	settle, cancel := context.WithTimeout(c.taking, answerTime)
	c.node.Settle(settle)
	cancel()
	ready()

	var seed <-chan time.Time
	if !c.record().Seeded {
		s.fresh, seed = make(map[string]bool), time.After(theirsFirst*time.Duration(min(len(c.In), 1)))
	}
	err := s.sendPage()
	for err == nil {
		select {
		case <-c.queued:
			err = s.sendPage()
		case m := <-s.live:
			s.liveBytes.Add(-int64(len(m.Payload)))
			err = s.send("", m)
		case <-seed:
			if c.backlogs.Size(c.Name).Entries > windowMessages {
				seed = time.After(theirsFirst) // older retained messages are still to go
			} else {
				err = s.seed()
			}
		case <-c.taking.Done():
			err = c.taking.Err()
		}
	}
	return err
}

// offer takes the messages that do not go by way of the backlog.
func (s *sender) offer(d cluster.Delivery) {
	defer s.crashOnPanic()
	m := s.record().export(d.Topic, d.Message)
	if m == nil || worthKeeping(m) {
		return
	}
	size := int64(len(m.Payload))
	if s.liveBytes.Add(size)-size < windowBytes {
		select {
		case s.live <- m:
			return
		default:
		}
	}
	s.liveBytes.Add(-size)
	s.node.Drop()
	s.note(func(a *activity) { a.Skipped++ })
}

// sendPage reads before it sends, so that no read of the store waits for the
// other broker.
func (s *sender) sendPage() error {
	entries, more, err := s.backlog.Next(queue.Size{Bytes: pageBytes})
	if more {
		s.wake()
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		m := new(cluster.Message)
		if err = json.Unmarshal(entries[i].Data, m, jsonopt.Lenient); err == nil {
			err = s.send(entries[i].Name, m)
		}
	}
	return err
}

// seed sends the retained messages to a broker that may not have them.
func (s *sender) seed() error {
	if err := s.sendPage(); err != nil {
		return err
	}
	r, reader := s.record(), callerOf(s.Name)
	for _, filter := range s.Out.filters(outward) {
		err := s.node.Retained(s.taking, &reader, filter, func(m *cluster.Message) error {
			if m = r.export(m.Topic, m); m == nil || s.fresh[m.Topic] {
				return nil
			}
			return s.send("", m)
		})
		if err != nil {
			return err
		}
	}
	if s.fresh = nil; !s.out.drain(s.taking) {
		return s.taking.Err()
	}
	return s.update(s.taking, s.Name, func(r *record) { r.Seeded = true })
}

// send fits a message to what the other broker offers. The first of a
// connection goes alone, so that one which ends connections is found out.
func (s *sender) send(name string, m *cluster.Message) error {
	if m.Retain && s.fresh != nil {
		s.fresh[m.Topic] = true
	}
	if m.Expires != 0 && m.Expires <= time.Now().Unix() {
		s.note(func(a *activity) { a.Skipped++ })
		return s.remove(name)
	}
	p := toPacket(m)
	if p.Retain = p.Retain && s.offers.RetainAvailable; s.offers.MaximumQoS != nil {
		p.QoS = min(p.QoS, *s.offers.MaximumQoS)
	}
	size, err := sizeOf(p)
	if limit := s.offers.MaximumPacketSize; limit != nil && size > int64(*limit) {
		err = fmt.Errorf("it has %d bytes, and the other broker takes %d", size, *limit)
	}
	if err != nil {
		s.refuse(m.Topic, err)
		return s.remove(name)
	}
	d := outgoing{name: name, topic: m.Topic, alone: !s.started}
	if s.started = true; d.alone {
		size = windowBytes
	}
	return s.out.start(s.taking, size, func() (_ outgoing, err error) {
		if p.QoS > 0 {
			d.ack, err = s.session.AddToSession(s.taking, p)
		}
		if err == nil {
			_, err = p.WriteTo(s.wire)
		}
		if err != nil { // paho ends a broken connection, with a better reason
			retry.Sleep(s.taking, stopTime)
		}
		return d, err
	})
}

// confirm takes each message off the backlog once the other broker has it.
func (c *connection) confirm() {
	defer c.crashOnPanic()
	c.end(c.out.finish(c.ctx, func(d outgoing) error {
		err := c.outcomeOf(d)
		if why, ok := errors.AsType[refusal](err); ok {
			c.refuse(d.topic, why.reason)
		} else if err != nil {
			return err
		} else {
			c.note(func(a *activity) { a.Sent++ })
		}
		return c.remove(d.name)
	}))
}

// refusal is a reason that is about one message, and would be given again.
type refusal struct{ reason }

func (c *connection) outcomeOf(d outgoing) error {
	if d.ack == nil {
		return nil
	}
	patience := max(2*time.Duration(c.keepAliveSeconds())*time.Second, time.Minute)
	var answer packets.ControlPacket
	select {
	case answer = <-d.ack:
	case <-c.ctx.Done():
		if len(d.ack) > 0 { // the other broker has answered, and then hung up
			answer = <-d.ack
		}
	case <-time.After(patience):
		return fmt.Errorf("the other broker has not acknowledged a message in %s", patience)
	}
	ack, ok := answer.Content.(*packets.Puback)
	if !ok {
		retry.Sleep(c.ctx, stopTime) // the reason for the end may be on its way
		if why, ok := errors.AsType[reason](context.Cause(c.ctx)); ok && why.final() && d.alone {
			return refusal{why}
		} else if d.alone {
			c.suspect = d.topic
		}
		return errors.New("the other broker did not acknowledge a message")
	}
	switch why := (reason{ack.ReasonCode, cmp.Or(ack.Properties, new(packets.Properties)).ReasonString}); {
	case why.code < 0x80:
		return nil
	case why.final(), why.code == notAuthorized:
		return refusal{why}
	default:
		return fmt.Errorf("a message on %.200q has to wait: %w", d.topic, why)
	}
}

// remove does not wait. If its write is lost, the message is sent once more.
func (c *connection) remove(name string) error {
	if name == "" {
		return nil
	}
	c.progressed.Store(true)
	var b cluster.Batch
	b.Delete(c.backlogs.Key(c.Name, name))
	return c.node.Commit(&b, func(error) {})
}
