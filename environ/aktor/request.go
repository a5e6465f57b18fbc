package aktor

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// question tells a response to this client from those to others with its id.
type question struct{ address, id string }

// Request asks the actor at an address to run an operation, and waits for the
// response. params is marshalled, and must make a JSON object or be nil.
//
// The response object is unmarshalled into result, unless that is nil. This is
// so for a failure too, which is returned as an [*Error]. If ctx ends first, the
// request may still take effect.
func (c *Client) Request(ctx context.Context, address, name string, params, result any, options ...Option) error {
	if address == "" || name == "" || strings.Contains("/"+address, "/:") {
		return failf(StatusInvalid, `a request needs a name, and an address in which no level starts with ":"`)
	}
	topic := address + requestLevel + name
	if err := checkTopic(topic); err != nil {
		return err
	}
	id, payload, err := seal(params, options)
	if err != nil {
		return err
	}
	answer, forget := c.expect(question{address, id})
	defer forget()

	var response []byte
	err = c.attempt(ctx, func(ctx context.Context, l *link) (err error) {
		if err = l.publish(ctx, Message{Topic: topic, Payload: payload}); err == nil {
			response, err = await(ctx, l, answer)
		}
		return err
	})
	if err != nil {
		return err
	}
	return openResponse(response, result)
}

func openResponse(response []byte, result any) error {
	outcome := new(Error)
	err := json.Unmarshal(response, outcome)
	if err == nil && result != nil {
		err = json.Unmarshal(response, result)
	}
	switch {
	case outcome.Status != statusSuccess && outcome.Status != "":
		return outcome
	case err != nil:
		return fmt.Errorf("cannot read the response: %w", err)
	default:
		return nil
	}
}

func (c *Client) expect(q question) (_ <-chan []byte, forget func()) {
	answer := make(chan []byte, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting[q] = append(c.waiting[q], answer)
	return answer, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		remove(c.waiting, q, answer)
	}
}

// remove takes v off the list of a key, and drops a list that is left empty.
func remove[K, V comparable](lists map[K][]V, key K, v V) {
	if lists[key] = slices.DeleteFunc(lists[key], func(other V) bool { return other == v }); len(lists[key]) == 0 {
		delete(lists, key)
	}
}

func (c *Client) responses() string { return c.config.ID + responseLevel }

func (c *Client) hearResponse(m Message) {
	var reply struct {
		Header   Header
		Request  struct{ Header Header }
		Response json.RawMessage
	}
	if json.Unmarshal(m.Payload, &reply) != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, answer := range c.waiting[question{reply.Header.From, reply.Request.Header.ID}] {
		select {
		case answer <- reply.Response:
		default: // a request that was sent twice may be answered twice
		}
	}
}
