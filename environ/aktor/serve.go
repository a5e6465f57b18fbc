package aktor

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
)

// Handler answers the requests of one name, or takes the events of one type.
// [Handle] and [Hear] make one.
type Handler struct {
	run func(context.Context, envelope) (json.RawMessage, error)
}

// Handle makes a handler of a function. The params are unmarshalled into a P,
// and the fields of the result, which must make a JSON object or be nil, join
// the response. The context ends when the client is closed.
func Handle[P, R any](handle func(ctx context.Context, header Header, params P) (R, error)) Handler {
	return Handler{func(ctx context.Context, request envelope) (json.RawMessage, error) {
		var params P
		if err := json.Unmarshal(request.Params, &params); err != nil {
			return nil, failf(StatusInvalid, "params: %v", err)
		}
		result, err := handle(ctx, request.Header, params)
		if err != nil {
			return nil, err
		}
		fields, err := marshalObject(result)
		if err != nil {
			return nil, failf(StatusFailure, "the result: %v", err)
		}
		return fields, nil
	}}
}

// Hear is [Handle] for a function without a result.
func Hear[P any](hear func(ctx context.Context, header Header, params P) error) Handler {
	return Handle(func(ctx context.Context, header Header, params P) (*struct{}, error) {
		return nil, hear(ctx, header, params)
	})
}

const (
	maxRunning    = 256
	maxRemembered = 1024
)

// Serve has the client answer requests to its own address, by their name. It
// returns once callers can reach it, and the client serves until it is closed.
//
// Handlers run concurrently, and may call the client. One that panics fails its
// request. A recent request that comes again with the same id gets its first
// response. Of clients that serve one id, each request reaches one.
func (c *Client) Serve(ctx context.Context, handlers map[string]Handler) error {
	handlers = maps.Clone(handlers)
	return c.serve(ctx, maxRunning, func(ctx context.Context, name string, request envelope) (json.RawMessage, error) {
		return dispatch(ctx, c.config.ID, handlers, name, request)
	})
}

func (c *Client) serve(ctx context.Context, atOnce int, run func(context.Context, string, envelope) (json.RawMessage, error)) error {
	recent, err := lru.New[repeat, *outcome](maxRemembered)
	if err != nil {
		return err
	}
	requests, err := c.Subscribe(ctx, "$share/aktor/"+c.config.ID+requestLevel+"#")
	if err != nil {
		return err
	}
	s := &server{client: c, run: run, recent: recent}
	go s.serve(requests, atOnce)
	return nil
}

type server struct {
	client *Client
	run    func(ctx context.Context, name string, request envelope) (json.RawMessage, error)
	recent *lru.Cache[repeat, *outcome]
}

// repeat is what makes two requests the same.
type repeat struct{ from, name, id string }

type outcome struct {
	once     sync.Once
	response json.RawMessage
}

// serve need not refuse anybody: the node answers "busy" for an address that
// has too many calls waiting.
func (s *server) serve(requests *Subscription, atOnce int) {
	running := make(chan struct{}, atOnce)
	for life := s.client.life; life.Err() == nil; {
		if m, err := requests.Next(life); err == nil {
			running <- struct{}{}
			go func() {
				defer func() { <-running }()
				_ = s.answer(life, m) // the caller is told by the node that no answer came
			}()
		}
	}
}

func (s *server) answer(ctx context.Context, m Message) error {
	var request envelope
	if err := json.Unmarshal(m.Payload, &request); err != nil {
		return err
	}
	key := repeat{request.Header.From, strings.TrimPrefix(m.Topic, s.client.config.ID+requestLevel), request.Header.ID}
	o := new(outcome)
	if earlier, again, _ := s.recent.PeekOrAdd(key, o); again {
		o = earlier
	}
	o.once.Do(func() {
		fields, err := s.run(ctx, key.name, request)
		if o.response = respond(fields, err); statusOf(err).passing() {
			s.recent.Remove(key)
		}
	})
	// The node has the params, and echoing them could make the answer too large.
	payload, err := json.Marshal(map[string]any{"request": envelope{Header: request.Header}, "response": o.response})
	if err != nil {
		return err
	}
	return s.client.Publish(ctx, request.Header.From+responseLevel, payload)
}

// dispatch runs the handler of a request to an id.
func dispatch(ctx context.Context, id string, handlers map[string]Handler, name string, request envelope) (fields json.RawMessage, err error) {
	handler, ok := handlers[name]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(handlers)), ", ")
		return nil, failf(StatusNotFound, "%s has no operation %q; it has: %s", id, name, names)
	}
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("the handler of %s panicked: %v", name, reason)
		}
	}()
	return handler.run(ctx, request)
}

// respond lets no field of a result stand in for the status.
func respond(fields json.RawMessage, failure error) json.RawMessage {
	if failure == nil && len(fields) > len("{}") && !bytes.Contains(fields, []byte("status")) { // then nothing clashes
		return slices.Concat(fields[:len(fields)-1], []byte(`,"status":"`+statusSuccess+`"}`))
	}
	response := make(map[string]json.RawMessage)
	// None of this can fail: fields is an object, and the rest is text.
	if failure == nil {
		_ = json.Unmarshal(fields, &response)
	} else {
		response["error"], _ = json.Marshal(failure.Error())
	}
	response["status"], _ = json.Marshal(statusOf(failure))
	object, _ := json.Marshal(response)
	return object
}
