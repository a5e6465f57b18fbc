package broker

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

const maxFilters = 10_000

// MQTT 5's options for retained messages at a subscription.
const (
	retainedAlways = 0
	retainedIfNew  = 1
	retainedNever  = 2
)

// subscribe acknowledges once the filters hold on every node.
func (c *conn) subscribe(pk *packets.Packet) error {
	if err := validateSubscribe(pk); err != nil {
		return err
	}
	c.holdMessages()
	ack := withReason(packets.Suback, pk.PacketID, nil)
	var replay []cluster.Filter
	for _, s := range pk.Filters {
		f := cluster.Filter{
			Topic: strings.Clone(s.Filter), // or it would keep the whole packet in memory
			QoS:   s.Qos, NoLocal: s.NoLocal || c.bridge, KeepRetain: s.RetainAsPublished || c.bridge, ID: s.Identifier,
		}
		existed := c.hasFilter(f.Topic)
		if err := c.addFilter(f); err != nil {
			c.logger().Warn("a subscription was refused", zap.String("reason", err.Error()))
			ack.ReasonCodes = append(ack.ReasonCodes, c.subackCode(err))
			continue
		}
		ack.ReasonCodes = append(ack.ReasonCodes, f.QoS)
		if !strings.HasPrefix(f.Topic, "$") && (s.RetainHandling == retainedAlways || s.RetainHandling == retainedIfNew && !existed) {
			replay = append(replay, f)
		}
	}
	if err := c.saveFilters(); err != nil {
		return err
	}
	c.send(ack)
	return c.replayRetained(replay)
}

func validateSubscribe(pk *packets.Packet) error {
	if code := pk.SubscribeValidate(); code != packets.CodeSuccess {
		return code
	}
	if ids := pk.Properties.SubscriptionIdentifier; len(ids) > 1 || len(ids) == 1 && ids[0] == 0 {
		return fmt.Errorf("%w: a subscription has one identifier, which is not 0", packets.ErrProtocolViolation)
	}
	for _, s := range pk.Filters {
		switch {
		case s.NoLocal && strings.HasPrefix(s.Filter, "$share/"):
			return packets.ErrProtocolViolationInvalidSharedNoLocal
		case s.RetainHandling > retainedNever:
			return fmt.Errorf("%w: retain handling is 0, 1 or 2", packets.ErrProtocolViolation)
		}
	}
	return nil
}

func (c *conn) hasFilter(filter string) bool { return c.filters.Get(filter).Topic != "" }

func (c *conn) addFilter(f cluster.Filter) error {
	if !c.hasFilter(f.Topic) && c.filters.Len() >= maxFilters {
		return fmt.Errorf("%w: a session may have %d subscriptions", packets.ErrQuotaExceeded, maxFilters)
	}
	if err := c.pass.MaySubscribe(f.Topic); err != nil {
		return err
	}
	c.filters.Set(f.Topic, f)
	c.listener.Add(f)
	return nil
}

func (c *conn) subackCode(err error) byte {
	switch {
	case c.version != version5:
		return packets.ErrUnspecifiedError.Code
	case cluster.StatusOf(err) == cluster.StatusInvalid:
		return packets.ErrTopicFilterInvalid.Code
	default:
		return codeOf(err).Code
	}
}

func (c *conn) unsubscribe(pk *packets.Packet) error {
	if code := pk.UnsubscribeValidate(); code != packets.CodeSuccess {
		return code
	}
	ack := withReason(packets.Unsuback, pk.PacketID, nil)
	for _, s := range pk.Filters {
		code := packets.CodeSuccess
		if !c.hasFilter(s.Filter) {
			code = packets.CodeNoSubscriptionExisted
		}
		c.filters.Delete(s.Filter)
		c.listener.Remove(s.Filter)
		ack.ReasonCodes = append(ack.ReasonCodes, code.Code)
	}
	err := c.saveFilters()
	if err == nil {
		c.send(ack)
	}
	return err
}

func (c *conn) saveFilters() error {
	ctx, cancel := c.within(connectWithin)
	defer cancel()
	if c.session != nil {
		b := c.session.batch()
		c.ownRoute().Save(b)
		if err := c.node.Write(ctx, b); err != nil {
			return errors.Join(packets.ErrUnspecifiedError, err)
		}
	}
	if c.node.Unavailable() == nil {
		c.node.Settle(ctx)
	}
	return nil
}
