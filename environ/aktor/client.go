// Package aktor is the Go SDK and client of Troupe. It depends on nothing of the
// server.
//
// An [Aktor] is code that a node hosts and supervises. The same [Setup] runs as
// a process through [Main], or compiled into the node as a [Plugin]. The package
// aktortest runs it in a test.
//
// A [Client] is any other program. It speaks MQTT, and calls other addresses,
// emits events, uses plain topics and serves its own address. When its
// connection breaks it connects again, renews its subscriptions, and sends again
// what was not confirmed. Calls wait through that for as long as their context
// allows.
package aktor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Config says where to connect, and as whom.
type Config struct {
	// URL is the node's MQTT address as tcp:// or tls://, or its HTTP address as
	// ws:// or wss://.
	URL string
	// ID is the caller's id, which is also its address. Clients may share one.
	ID string
	// Token is the one that was made for the ID.
	Token string
	// TLS, if not nil, replaces the defaults for tls:// and wss://.
	TLS *tls.Config

	// hosted leaves the acknowledgement of an event to its reader.
	hosted bool
}

// ErrClosed is returned by a [Client] or [Subscription] that has been closed.
var ErrClosed = errors.New("the client or subscription is closed")

// Client is a connection to a node. It is safe for concurrent use.
type Client struct {
	config Config
	// life ends at Close, or when the node no longer takes the token.
	life  context.Context
	end   context.CancelCauseFunc
	ended chan struct{}

	// changing is held while the node is told of a change to filters, so that it
	// hears of them in the order in which they were made.
	changing chan struct{}

	mu      sync.Mutex
	link    *link         // the latest, which may be broken
	relink  chan struct{} // closed when link is replaced
	filters map[string][]*Subscription
	waiting map[question][]chan []byte
}

// Connect makes the first connection, and does not try again if that fails.
// The client outlives ctx.
func Connect(ctx context.Context, config Config) (*Client, error) {
	if config.ID == "" {
		return nil, errors.New("an ID is needed: that of the token")
	}
	c := &Client{
		config: config, ended: make(chan struct{}), changing: make(chan struct{}, 1), relink: make(chan struct{}),
		filters: make(map[string][]*Subscription), waiting: make(map[question][]chan []byte),
	}
	if err := c.connect(ctx); err != nil {
		return nil, fmt.Errorf("cannot connect to %s: %w", config.URL, err)
	}
	c.life, c.end = context.WithCancelCause(context.Background())
	go c.stayConnected()
	return c, nil
}

// Close disconnects. Calls that are under way return [ErrClosed].
func (c *Client) Close() {
	c.end(ErrClosed)
	<-c.ended
}

// connect puts a link to use only once it has every subscription, so that no
// request is sent before its response can be heard.
func (c *Client) connect(ctx context.Context) error {
	l, err := dial(ctx, c.config)
	if err != nil {
		return err
	}
	err = c.change(ctx, func() error {
		c.mu.Lock()
		filters := slices.AppendSeq([]string{c.responses()}, maps.Keys(c.filters))
		c.mu.Unlock()
		for _, filter := range filters {
			if err := l.subscribe(ctx, filter, c.hearOn(filter)); err != nil {
				return err
			}
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		close(c.relink)
		c.link, c.relink = l, make(chan struct{})
		return nil
	})
	if err != nil {
		l.close()
	}
	return err
}

func (c *Client) change(ctx context.Context, do func() error) error {
	select {
	case c.changing <- struct{}{}:
		defer func() { <-c.changing }()
		return do()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

var reconnecting = retry.Policy{First: 50 * time.Millisecond, Max: 3 * time.Second}

func (c *Client) stayConnected() {
	defer close(c.ended)
	for c.life.Err() == nil {
		l, _ := c.latest()
		select {
		case <-l.broken:
			c.reconnect()
		case <-c.life.Done():
		}
	}
	l, _ := c.latest()
	l.close()
}

// reconnect pauses for a random time, so that a fleet does not come back at once.
func (c *Client) reconnect() {
	for failures := 1; retry.Sleep(c.life, reconnecting.Pause(failures, 0)); failures++ {
		switch err := c.connect(c.life); {
		case err == nil:
			return
		case statusOf(err) == StatusUnauthorized:
			c.end(err)
		}
	}
}

func (c *Client) latest() (_ *link, replaced <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.link, c.relink
}

// maxBreaks keeps a message that itself makes the node hang up from being sent
// for ever.
const maxBreaks = 5

// attempt runs do on a working link, and again if that link breaks under it.
func (c *Client) attempt(ctx context.Context, do func(context.Context, *link) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(c.life, func() { cancel(context.Cause(c.life)) })()
	for breaks := 0; ; {
		if c.life.Err() != nil {
			return context.Cause(c.life)
		}
		l, replaced := c.latest()
		if l.working() {
			if err := do(ctx, l); !errors.Is(err, errBroken) {
				return err
			}
			if breaks++; breaks == maxBreaks {
				return failf(StatusUnavailable, "the connection broke each of the %d times that this was sent; it may be too large", maxBreaks)
			}
		}
		select {
		case <-replaced:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
