package aktor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// Main is the main function of an aktor that is a process of its own. It takes
// its settings from the environment that the node gives it, sends heartbeats,
// and exits when it is stopped or at fault.
//
// Each write to storage is durable when it returns.
func Main(setup Setup) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := runProcess(ctx, setup)
	if terminated := ctx.Err() != nil; !terminated {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
	stop()
	os.Exit(0)
}

func milliseconds(variable string, otherwise time.Duration) time.Duration {
	n, _ := strconv.ParseUint(os.Getenv(variable), 10, 43) // anything else is as good as none
	return cmp.Or(time.Duration(n)*time.Millisecond, otherwise)
}

// runProcess returns why the run has ended.
func runProcess(ctx context.Context, setup Setup) error {
	identity := guest.Identity{
		ID: os.Getenv("TROUPE_ID"), Token: os.Getenv("TROUPE_TOKEN"), Config: []byte(cmp.Or(os.Getenv("TROUPE_CONFIG"), "{}")),
		Overrun: milliseconds("TROUPE_HANDLER_TIMEOUT", 5*time.Second),
	}
	if identity.ID == "" {
		return errors.New("this is an aktor, and TROUPE_ID is not set; run it with: troupe start " + os.Args[0])
	}
	client, err := Connect(ctx, Config{URL: os.Getenv("TROUPE_MQTT"), ID: identity.ID, Token: identity.Token, hosted: true})
	if err != nil {
		return err
	}
	defer client.Close()
	a := newAktor(ctx, identity, overMQTT{client}, newLogger(func(level, text string) { fmt.Fprintln(os.Stderr, level, text) }))
	defer context.AfterFunc(client.life, func() { a.end(context.Cause(client.life)) })()
	a.Go(func(ctx context.Context) error {
		if !a.setUp(setup) {
			return nil
		}
		if err := a.listen(ctx, client); err != nil {
			return err
		}
		return beat(ctx, client, milliseconds("TROUPE_HEARTBEAT", 3*time.Second))
	})
	<-a.life.Done()
	return context.Cause(a.life)
}

func (a *Aktor) listen(ctx context.Context, client *Client) error {
	for filter := range a.subscriptions {
		subscription, err := client.Subscribe(ctx, filter)
		if err != nil {
			return err
		}
		go a.read(subscription)
	}
	return client.serve(ctx, 1, func(_ context.Context, name string, request envelope) (json.RawMessage, error) {
		return a.answer(turn{cause: guest.Cause{Correlator: request.Header.Correlator}}, name, request)
	})
}

// read acknowledges an event only once it has been handled, so that the node
// keeps it through a crash.
func (a *Aktor) read(s *Subscription) {
	for a.life.Err() == nil {
		switch m, err := s.Next(a.life); {
		case statusOf(err) == StatusBusy:
			a.log.Warn(err.Error())
		case err == nil:
			if a.hear(turn{}, []string{s.filter}, m); m.ack != nil && a.life.Err() == nil {
				m.ack()
			}
		}
	}
}

func beat(ctx context.Context, client *Client, every time.Duration) error {
	status := struct {
		Status    string `json:"status"`
		Heartbeat int64  `json:"heartbeat"`
	}{guest.Online, every.Milliseconds()}
	for ticks := time.Tick(every); ; {
		_ = client.Emit(ctx, guest.StatusEvent, status) // the node knows what to make of silence
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}
	}
}

// overMQTT is the node of a process.
type overMQTT struct{ client *Client }

func (n overMQTT) do(ctx context.Context, act guest.Act) ([]byte, error) {
	params, options := json.RawMessage(act.Body), []Option{WithID(act.ID), WithCorrelator(act.Cause.Correlator)}
	switch act.Verb {
	case guest.Emit:
		return nil, n.client.Emit(ctx, act.Name, params, options...)
	case guest.Publish:
		return nil, n.client.publish(ctx, Message{Topic: act.Target, Payload: act.Body, Retained: act.Retain})
	default:
		var response json.RawMessage
		err := n.client.Request(ctx, act.Target, act.Name, params, &response, options...)
		return response, err
	}
}
