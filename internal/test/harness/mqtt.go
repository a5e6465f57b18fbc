package harness

import (
	"crypto/rand"
	"errors"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// MQTT is an MQTT 3.1.1 connection that does not reconnect.
type MQTT struct {
	paho.Client
	// Messages has all that it receives.
	Messages chan paho.Message
	// Lost yields why the broker ended the connection.
	Lost chan error

	tb testing.TB
}

// TryConnect connects with a clean session and a new client id, unless the
// options are changed.
func (c Client) TryConnect(changes ...func(*paho.ClientOptions)) (*MQTT, error) {
	m := &MQTT{tb: c.tb, Messages: make(chan paho.Message, 1<<16), Lost: make(chan error, 1)}
	options := paho.NewClientOptions().AddBroker(c.Broker).SetUsername(c.ID).SetPassword(c.Token).
		SetClientID(rand.Text()).SetProtocolVersion(4).SetAutoReconnect(false).
		SetDefaultPublishHandler(func(_ paho.Client, message paho.Message) { m.Messages <- message }).
		SetConnectionLostHandler(func(_ paho.Client, err error) { m.Lost <- err })
	for _, change := range changes {
		change(options)
	}
	m.Client = paho.NewClient(options)
	c.tb.Cleanup(func() { m.Disconnect(0) })
	return m, Wait(m.Connect())
}

// Connect is TryConnect that must succeed.
func (c Client) Connect(changes ...func(*paho.ClientOptions)) *MQTT {
	c.tb.Helper()
	m, err := c.TryConnect(changes...)
	Check(c.tb, err)
	return m
}

// Persistent has a connection keep its session under a client id.
func Persistent(clientID string) func(*paho.ClientOptions) {
	return func(o *paho.ClientOptions) { o.SetClientID(clientID).SetCleanSession(false) }
}

// Wait returns the outcome of a call to paho.
func Wait(token paho.Token) error {
	if !token.WaitTimeout(Patience) {
		return errors.New("the broker did not answer")
	}
	return token.Error()
}

// TryListen subscribes, and reports whether the broker allowed it.
func (m *MQTT) TryListen(filter string, qos byte) bool {
	m.tb.Helper()
	token, _ := m.Subscribe(filter, qos, nil).(*paho.SubscribeToken)
	Check(m.tb, Wait(token))
	for _, granted := range token.Result() {
		return granted == qos
	}
	return false
}

// Listen subscribes at QoS 1, and returns m.
func (m *MQTT) Listen(filters ...string) *MQTT {
	m.tb.Helper()
	for _, filter := range filters {
		if !m.TryListen(filter, 1) {
			m.tb.Fatalf("the subscription to %s was refused", filter)
		}
	}
	return m
}

// Send publishes at QoS 1, and waits for the acknowledgement.
func (m *MQTT) Send(topic, payload string) {
	m.tb.Helper()
	Check(m.tb, Wait(m.Publish(topic, 1, false, payload)))
}

// Next returns the topic and the payload of the next message.
func (m *MQTT) Next() (topic, payload string) {
	m.tb.Helper()
	message := Receive(m.tb, m.Messages)
	return message.Topic(), string(message.Payload())
}

// Expect checks the next messages, each given as "TOPIC PAYLOAD".
func (m *MQTT) Expect(messages ...string) {
	m.tb.Helper()
	for _, want := range messages {
		topic, payload := m.Next()
		Equal(m.tb, topic+" "+payload, want)
	}
}
