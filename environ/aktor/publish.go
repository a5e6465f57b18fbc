package aktor

import "context"

// Publish sends a plain message at least once. It returns when the node has
// stored all that its rules made of the message.
//
// MQTT 3.1.1 gives the node no way to say no, so a topic outside the token's
// grant is reported only in the node's log.
func (c *Client) Publish(ctx context.Context, topic string, payload []byte) error {
	return c.publish(ctx, Message{Topic: topic, Payload: payload})
}

func (c *Client) publish(ctx context.Context, m Message) error {
	if err := checkTopic(m.Topic); err != nil {
		return err
	}
	return c.attempt(ctx, func(ctx context.Context, l *link) error { return l.publish(ctx, m) })
}

// Emit publishes an event of the client's own address. params is marshalled,
// and must make a JSON object or be nil.
func (c *Client) Emit(ctx context.Context, eventType string, params any, options ...Option) error {
	if err := checkTopic(eventType); err != nil {
		return err
	}
	_, payload, err := seal(params, options)
	if err != nil {
		return err
	}
	return c.Publish(ctx, c.config.ID+eventLevel+eventType, payload)
}
