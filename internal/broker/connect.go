package broker

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

const connectWithin = 10 * time.Second

// connect takes a connection from its CONNECT to its CONNACK.
func (c *conn) connect(needsToken error) error {
	pk := new(packets.Packet)
	if first, err := c.peek(); err != nil || first != packets.Connect<<4 {
		return cmp.Or(err, error(packets.ErrProtocolViolationRequireFirstConnect))
	}
	if err := c.read(connectWithin, 0, pk); err != nil {
		return err
	}
	c.version, c.clientID, c.id = pk.ProtocolVersion, pk.Connect.ClientIdentifier, rand.Text()
	c.keepalive = time.Duration(pk.Connect.Keepalive) * time.Second
	c.maxPacket = int(cmp.Or(pk.Properties.MaximumPacketSize, math.MaxInt32))
	c.out.window = min(int(cmp.Or(pk.Properties.ReceiveMaximum, maxInFlight)), maxInFlight)
	if err := validate(pk); err != nil {
		return err
	}
	ack := withReason(packets.Connack, 0, nil)
	if c.clientID == "" {
		c.clientID, ack.Properties.AssignedClientID = c.id, c.id
	}
	if err := c.authenticate(pk, needsToken); err != nil {
		return err
	}

	expiry := c.capExpiry(pk.Properties.SessionExpiryInterval)
	if c.version != version5 && !pk.Connect.Clean {
		expiry = c.SessionExpiry
	}
	last, err := c.parseWill(&pk.Connect, expiry)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.ctx, connectWithin)
	defer cancel()
	if err := c.claim(ctx, c); err != nil {
		return err
	}
	if !c.tokens.Valid(c.pass) { // revoked before the connection was listed
		return packets.ErrNotAuthorized
	}
	if ack.SessionPresent, err = c.openSession(ctx, pk.Connect.Clean, expiry); err != nil {
		return err
	}
	c.listener = c.node.Listen(cluster.Listening{Reader: c.pass.Caller, Session: c.key, Inboxed: c.session != nil, Deliver: c.deliver})
	for _, f := range c.filters {
		c.listener.Add(f)
	}
	if ack.SessionPresent {
		c.node.Settle(ctx)
	}
	c.will.Store(last)

	ack.Properties.ReceiveMaximum, ack.Properties.MaximumPacketSize = maxOpen, uint32(c.MaxMessage+overhead)
	ack.Properties.SessionExpiryInterval, ack.Properties.SessionExpiryIntervalFlag = uint32(expiry.Seconds()), true
	c.openOutbound(ack)
	c.fetchInbox()
	return nil
}

// peek lets something that is not MQTT be turned away by its first byte.
func (c *conn) peek() (byte, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(connectWithin)); err != nil || c.ctx.Err() != nil {
		return 0, cmp.Or(err, context.Cause(c.ctx))
	}
	first, err := c.reader.Peek(1)
	if err != nil {
		return 0, err
	}
	return first[0], nil
}

func validate(pk *packets.Packet) error {
	// The codec refuses an empty password and an empty will, which MQTT allows.
	checked := *pk
	checked.Connect.PasswordFlag, checked.Connect.WillPayload = len(pk.Connect.Password) > 0, []byte{0}
	switch code := checked.ConnectValidate(); {
	case code == packets.ErrProtocolViolationProtocolVersion:
		return packets.ErrUnsupportedProtocolVersion
	case code != packets.CodeSuccess:
		return code
	case pk.Properties.AuthenticationMethod != "":
		return packets.ErrBadAuthenticationMethod
	case pk.ProtocolVersion != version5 && pk.Connect.ClientIdentifier == "" && !pk.Connect.Clean:
		return packets.ErrClientIdentifierNotValid
	}
	return nil
}

// authenticate also finds the session, which belongs to the caller: the same
// client id under another token is another session.
func (c *conn) authenticate(pk *packets.Packet, needsToken error) error {
	pass, err := c.tokens.Admit(string(pk.Connect.Username), string(pk.Connect.Password))
	switch {
	case err != nil:
		return err
	case pass.Anonymous && needsToken != nil:
		return needsToken
	case pass.Role != cluster.System && c.node.Unavailable() != nil:
		return c.node.Unavailable() // so that the client tries another node
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%t\x00%s\x00%s", pass.Anonymous, pass.ID, c.clientID))
	c.pass, c.key = pass, "mqtt:"+hex.EncodeToString(sum[:16])
	return nil
}

func (b *Broker) capExpiry(seconds uint32) time.Duration {
	return min(time.Duration(seconds)*time.Second, b.SessionExpiry)
}
