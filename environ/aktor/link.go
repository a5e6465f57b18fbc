package aktor

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/url"
	"strings"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

// link is one MQTT connection. paho's own reconnecting is off: it would send
// requests again before the subscription to their responses is renewed.
type link struct {
	mqtt   paho.Client
	broken chan struct{}
	hosted bool
}

var errBroken = errors.New("the connection broke")

const (
	atLeastOnce = 1
	mqtt311     = 4
	// maxPacket has room for a response that echoes a request, both as large as
	// a node can be set to allow.
	maxPacket     = 65 << 20
	connectWithin = 10 * time.Second
)

var defaultPorts = map[string]string{"tcp": "1883", "mqtt": "1883", "tls": "8883", "ssl": "8883", "mqtts": "8883", "ws": "80", "wss": "443"}

func dial(ctx context.Context, config Config) (*link, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Host == "" || defaultPorts[u.Scheme] == "" {
		return nil, errors.New("the URL must start with tcp://, tls://, ws:// or wss://")
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPorts[u.Scheme])
	}
	l := &link{broken: make(chan struct{}), hosted: config.hosted}
	l.mqtt = paho.NewClient(paho.NewClientOptions().
		AddBroker(u.String()).SetTLSConfig(config.TLS).SetProtocolVersion(mqtt311).
		SetClientID(rand.Text()).SetUsername(config.ID).SetPassword(config.Token).
		SetAutoReconnect(false).SetConnectTimeout(connectWithin).SetMaxIncomingPacketSize(maxPacket).SetAutoAckDisabled(true).
		// Without a handler, what trails an ended subscription is never acknowledged.
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { m.Ack() }).
		SetConnectionLostHandler(func(paho.Client, error) { close(l.broken) }))

	connecting := l.mqtt.Connect()
	select {
	case <-connecting.Done():
	case <-ctx.Done():
		go func() {
			connecting.Wait()
			l.close()
		}()
		return nil, context.Cause(ctx)
	}
	return l, explainRefusal(connecting.Error(), config.ID)
}

func explainRefusal(err error, id string) error {
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return cause.Err
	}
	switch {
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		return failf(StatusUnauthorized, "the node does not take this token for the id %q", id)
	case errors.Is(err, packets.ErrorRefusedServerUnavailable):
		return failf(StatusUnavailable, "the node is not taking clients at present")
	default:
		return err
	}
}

func (l *link) close() {
	const graceMilliseconds = 250
	l.mqtt.Disconnect(graceMilliseconds)
}

func (l *link) working() bool { return l.mqtt.IsConnectionOpen() }

// confirm waits for the node to confirm a packet. It sends from a goroutine,
// since paho knows no context and blocks while the socket is full.
func (l *link) confirm(ctx context.Context, send func() paho.Token) (paho.Token, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	sent := make(chan paho.Token, 1)
	go func() { sent <- send() }()
	token, err := await(ctx, l, sent)
	if err == nil {
		_, err = await(ctx, l, token.Done())
	}
	if err != nil || token.Error() == nil {
		return token, err
	}
	// paho fails the token of a write a moment before it gives the connection up.
	select {
	case <-l.broken:
		return nil, errBroken
	case <-time.After(time.Second):
		return nil, token.Error()
	}
}

// await receives what can only come while a link holds.
func await[T any](ctx context.Context, l *link, from <-chan T) (v T, err error) {
	select {
	case v = <-from:
		return v, nil
	case <-l.broken:
		return v, errBroken
	case <-ctx.Done():
		return v, context.Cause(ctx)
	}
}

func (l *link) publish(ctx context.Context, m Message) error {
	_, err := l.confirm(ctx, func() paho.Token { return l.mqtt.Publish(m.Topic, atLeastOnce, m.Retained, m.Payload) })
	return err
}

// subscribe has hear called for each message. It must not block, or the whole
// connection stalls.
func (l *link) subscribe(ctx context.Context, filter string, hear func(Message)) error {
	token, err := l.confirm(ctx, func() paho.Token {
		return l.mqtt.Subscribe(filter, atLeastOnce, func(_ paho.Client, m paho.Message) {
			message := Message{Topic: m.Topic(), Payload: m.Payload(), Retained: m.Retained()}
			if l.hosted && strings.HasPrefix(m.Topic(), eventsPrefix) {
				message.ack = m.Ack
			} else {
				defer m.Ack()
			}
			hear(message)
		})
	})
	if subscribed, ok := token.(*paho.SubscribeToken); ok && err == nil {
		for _, granted := range subscribed.Result() {
			if granted > atLeastOnce {
				return failf(StatusUnauthorized, "the node refused the filter %q: it is malformed, or outside the topics of the token", filter)
			}
		}
	}
	return err
}

func (l *link) unsubscribe(ctx context.Context, filter string) error {
	_, err := l.confirm(ctx, func() paho.Token { return l.mqtt.Unsubscribe(filter) })
	return err
}
