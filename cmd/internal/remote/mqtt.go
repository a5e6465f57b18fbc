package remote

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
)

type mqtt struct{ *aktor.Client }

func dialMQTT(ctx context.Context, t Target) (Conn, error) {
	client, err := aktor.Connect(ctx, aktor.Config{URL: t.url.String(), ID: t.id, Token: t.token, TLS: t.tls})
	if failure, ok := errors.AsType[*aktor.Error](err); ok && failure.Status == aktor.StatusUnauthorized {
		err = fmt.Errorf("%w; check --token and --id", err)
	}
	return mqtt{client}, err
}

var errNoAnswer = fmt.Errorf("the node gave no answer within %s", answerWithin)

func (m mqtt) Request(ctx context.Context, r Request) (cluster.Response, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, answerWithin, errNoAnswer)
	defer cancel()
	var response jsontext.Value
	err := m.Client.Request(ctx, r.Address, r.Name, r.Params, &response, aktor.WithID(r.ID))
	if response != nil {
		return cluster.ParseResponse(response)
	}
	if failure, ok := errors.AsType[*aktor.Error](err); ok {
		return cluster.Fail(cluster.Failf(cluster.Status(failure.Status), "%w", err)), nil
	}
	return cluster.Response{}, err
}

func (m mqtt) Watch(ctx context.Context, filter string, w Watcher) error {
	subscription, err := m.Subscribe(ctx, filter)
	if err != nil {
		return err
	}
	w.Began()
	for {
		message, err := subscription.Next(ctx)
		if failure, ok := errors.AsType[*aktor.Error](err); ok && failure.Status == aktor.StatusBusy {
			w.Missed(failure.Message)
			continue
		}
		if err == nil {
			err = w.Message(message.Topic, message.Payload, message.Retained)
		}
		if err != nil {
			return err
		}
	}
}
