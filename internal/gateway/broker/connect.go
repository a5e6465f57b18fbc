package broker

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

const connectWithin = 10 * time.Second

// connect takes a connection from its CONNECT to its CONNACK.
func (c *conn) connect(needsToken error) error {
	pk, err := c.readConnect()
	if err != nil {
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
	ctx, cancel := c.within(connectWithin)
	defer cancel()
	if err := c.claim(ctx, c, pk.Connect.Clean); err != nil {
		return err
	}
	if !c.tokens.Valid(c.pass) { // revoked before the connection was listed
		return packets.ErrNotAuthorized
	}
	resumed, err := c.openSession(ctx, pk.Connect.Clean, expiry)
	if err != nil {
		return err
	}
	c.listener = c.node.Listen(cluster.Listening{Reader: c.pass.Caller, Session: c.key, Inboxed: c.session != nil, Deliver: c.deliver})
	for _, f := range c.filters.All {
		c.listener.Add(f)
	}
	if resumed {
		c.node.Settle(ctx)
	}
	c.will.Store(last)

	ack.SessionPresent = resumed && c.version != version31
	ack.Properties.ReceiveMaximum, ack.Properties.MaximumPacketSize = maxOpen, uint32(c.MaxMessage+overhead)
	ack.Properties.SessionExpiryInterval, ack.Properties.SessionExpiryIntervalFlag = uint32(expiry.Seconds()), true
	c.openOutbound(ack)
	c.fetchInbox()
	return nil
}

// readConnect reads the first packet, and notes what it says of the client.
func (c *conn) readConnect() (*packets.Packet, error) {
	// Something that is not MQTT is turned away by its first byte.
	if first, err := c.input.reader.Peek(1); err != nil || first[0] != packets.Connect<<4 {
		return nil, cmp.Or(err, error(packets.ErrProtocolViolationRequireFirstConnect))
	}
	pk := &c.input.packet
	err := readPacket(c.input.reader, 0, 0, pk)
	// A Mosquitto bridge says that it is one in the top bit of an old version.
	const bridgeBit = 0x80
	if c.bridge = pk.ProtocolVersion == bridgeBit|version31 || pk.ProtocolVersion == bridgeBit|version311; c.bridge {
		pk.ProtocolVersion &^= bridgeBit
	}
	p := &pk.Properties
	c.version, c.clientID, c.id = pk.ProtocolVersion, strings.Clone(pk.Connect.ClientIdentifier), rand.Text()
	c.terse = p.RequestProblemInfoFlag && p.RequestProblemInfo == 0
	c.keepalive = time.Duration(pk.Connect.Keepalive) * time.Second
	c.maxPacket = int(min(cmp.Or(p.MaximumPacketSize, math.MaxInt32), math.MaxInt32))
	c.out.window = min(int(cmp.Or(p.ReceiveMaximum, maxInFlight)), maxInFlight)
	c.input.until = time.Time{}
	return pk, cmp.Or(err, validate(pk))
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
	case !pk.Connect.WillFlag && pk.Connect.WillQos != 0:
		return packets.ErrMalformedFlags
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
	c.pass, c.key = pass, SessionKey(pass.ID, pass.Anonymous, c.clientID)
	return nil
}

// sessionPrefix starts the key of each session. The bus knows a session's route by it.
const sessionPrefix = "mqtt:"

// SessionKey names the session of a caller's client. It owns the session's route,
// and is the Session of the messages that the client publishes.
func SessionKey(caller string, anonymous bool, clientID string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%t\x00%s\x00%s", anonymous, caller, clientID))
	return sessionPrefix + hex.EncodeToString(sum[:16])
}

func (b *Broker) capExpiry(seconds uint32) time.Duration {
	return min(time.Duration(seconds)*time.Second, b.SessionExpiry)
}
