package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session/state"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

const (
	// answerTime is how long the other broker has to let us in, or to subscribe us.
	answerTime = 10 * time.Second
	// receiveMaximum is how many messages it may send ahead of our acknowledgements.
	receiveMaximum = 64
)

// connection is one connection to the other broker. It leaves nothing behind:
// what was not acknowledged is in the backlog, or in the session over there.
type connection struct {
	*bridge
	crash   func(error) // crashes the holder
	wire    *wire
	client  *paho.Client
	session *state.State
	offers  paho.ConnackProperties

	// ctx ends with the connection, for the reason given to end. taking ends a
	// little earlier at a planned stop, so that what is under way can finish.
	ctx, taking context.Context
	end         context.CancelCauseFunc
	in          window[incoming]
	out         window[outgoing]
	progressed  atomic.Bool // the backlog has become shorter
	// suspect is the topic of the only message that was sent, if that got no answer.
	suspect string
}

// connect returns when the connection or ctx has ended.
func (b *bridge) connect(ctx context.Context, crash func(error)) (progressed bool, _ error) {
	c := &connection{bridge: b, crash: crash, session: state.NewInMemory(), in: newWindow[incoming](), out: newWindow[outgoing]()}
	c.ctx, c.end = context.WithCancelCause(context.WithoutCancel(ctx))
	defer c.end(nil)
	var stopTaking context.CancelFunc
	c.taking, stopTaking = context.WithCancel(c.ctx)
	defer context.AfterFunc(ctx, stopTaking)()

	resumed, err := c.open()
	if err != nil {
		return false, err
	}
	var workers sync.WaitGroup
	workers.Go(c.acknowledge)
	workers.Go(c.confirm)
	workers.Go(func() {
		defer c.crashOnPanic()
		if err := c.work(resumed); c.taking.Err() == nil {
			c.end(err)
		}
	})
	<-c.taking.Done()
	c.close()
	workers.Wait()
	if err = context.Cause(c.ctx); c.suspect != "" {
		err = fmt.Errorf("%w, after one message, on %.200q", err, c.suspect)
	}
	return c.progressed.Load(), err
}

// crashOnPanic is deferred by each goroutine that runs a connection's code.
func (c *connection) crashOnPanic() {
	if reason := recover(); reason != nil {
		err := fmt.Errorf("the connection crashed: %v", reason)
		c.end(err)
		c.crash(err)
	}
}

// open reports whether the other broker still had our session.
func (c *connection) open() (resumed bool, _ error) {
	ctx, cancel := context.WithTimeout(c.taking, answerTime)
	defer cancel()
	password, err := c.password()
	if err != nil {
		return false, err
	}
	socket, err := c.dial(ctx)
	if err != nil {
		return false, err
	}
	c.wire = newWire(socket, c.maxMessage)
	c.client = paho.NewClient(paho.ClientConfig{
		Conn: c.wire, Session: lateAcks{c.session}, AuthHandler: noAuth{}, PacketTimeout: answerTime,
		OnPublishReceived:  []func(paho.PublishReceived) (bool, error){c.receive},
		OnClientError:      func(err error) { c.end(fmt.Errorf("the connection was lost: %w", err)) },
		OnServerDisconnect: func(d *paho.Disconnect) { c.end(reason{d.ReasonCode, d.Properties.ReasonString}) },
	})
	ack, err := c.client.Connect(ctx, &paho.Connect{
		ClientID: cmp.Or(c.ClientID, "troupe-"+c.Name+"-"+c.record().ID), KeepAlive: c.keepAliveSeconds(),
		Username: c.User, UsernameFlag: c.User != "", Password: []byte(password), PasswordFlag: password != "",
		Properties: &paho.ConnectProperties{
			SessionExpiryInterval: new(c.expirySeconds()), RequestProblemInfo: true,
			ReceiveMaximum: new(uint16(receiveMaximum)),
		},
	})
	switch {
	case ack != nil && ack.ReasonCode != 0:
		_ = socket.Close() // paho may have
		return false, reason{ack.ReasonCode, ack.Properties.ReasonString}
	case errors.Is(err, io.EOF), errors.Is(err, context.DeadlineExceeded):
		return false, fmt.Errorf("no answer in MQTT 5; check the scheme and the port of the url: %w", err)
	case err != nil:
		return false, err
	}
	c.offers = *ack.Properties
	return ack.SessionPresent, nil
}

// lateAcks keeps paho from acknowledging a message when its handler returns.
// paho's own way to do that sends the acknowledgements on a timer.
type lateAcks struct{ *state.State }

func (lateAcks) Ack(*packets.Publish) error { return nil }

// noAuth is there because paho calls its AuthHandler even if that is nil.
type noAuth struct{}

func (noAuth) Authenticate(*paho.Auth) *paho.Auth { return new(paho.Auth) }
func (noAuth) Authenticated()                     {}

func (c *connection) work(resumed bool) error {
	// Until this is applied, the backlog has what the last connection delivered.
	if err := c.node.Write(c.taking, new(cluster.Batch)); err != nil {
		return err
	}
	if err := c.subscribe(resumed); err != nil {
		return err
	}
	return c.forward(func() {
		c.enter(connected)
		c.log.Info("a bridge is connected", zap.String("url", c.shownURL()), zap.Bool("resumed", resumed))
	})
}

// subscribe gives the session the filters of the configuration, and no others.
// A filter that is refused is reported, and holds up nothing else.
func (c *connection) subscribe(resumed bool) error {
	var wanted []paho.SubscribeOptions
	filters := c.In.filters(inward)
	for _, m := range c.In {
		const retainedIfNew = 1
		wanted = append(wanted, paho.SubscribeOptions{Topic: m.filter(inward), QoS: m.QoS, NoLocal: true, RetainAsPublished: true, RetainHandling: retainedIfNew})
	}
	if c.Back == nil && !cluster.Grant(filters).Covers(announcements) {
		wanted, filters = slices.Insert(wanted, 0, paho.SubscribeOptions{Topic: announcements}), append(filters, announcements)
	}
	stale := slices.DeleteFunc(slices.Clone(c.record().Subscribed), func(f string) bool { return slices.Contains(filters, f) })
	if len(stale) > 0 {
		if ack, err := c.client.Unsubscribe(c.taking, &paho.Unsubscribe{Topics: stale}); ack == nil {
			return fmt.Errorf("cannot unsubscribe: %w", err)
		}
	}
	if err := c.update(c.taking, c.Name, func(r *record) { r.Subscribed, r.Seeded = filters, r.Seeded && resumed }); err != nil {
		return err
	}
	for _, option := range wanted {
		ack, err := c.client.Subscribe(c.taking, &paho.Subscribe{Subscriptions: []paho.SubscribeOptions{option}})
		if refused := ack != nil && len(ack.Reasons) > 0 && err != nil; refused {
			err = reason{code: ack.Reasons[0]}
		} else if err != nil && !errors.Is(err, paho.ErrInvalidArguments) {
			return fmt.Errorf("cannot subscribe: %w", err)
		}
		if err != nil && option.Topic != announcements {
			c.report("a bridge's subscription was refused", fmt.Errorf("cannot subscribe to %s: %w", option.Topic, err))
		}
	}
	return nil
}

// close lets what is under way finish, unless the connection has ended already.
func (c *connection) close() {
	ctx, cancel := context.WithTimeout(c.ctx, stopTime)
	defer cancel()
	context.AfterFunc(ctx, func() { // lest paho wait for a write, or for its handler
		c.end(nil)
		_ = c.wire.Close()
	})
	if c.node.Leased() { // or else another node is about to connect
		c.in.drain(ctx)
		c.out.drain(ctx)
	}
	_ = c.client.Disconnect(new(paho.Disconnect)) // it may be gone
	c.end(nil)
	_ = c.session.Close() // it is in memory
}
