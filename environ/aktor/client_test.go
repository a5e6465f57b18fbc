package aktor_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/test/harness"
)

type raw = json.RawMessage

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	t.Cleanup(cancel)
	return ctx
}

func connect(t *testing.T, as harness.Client) *aktor.Client {
	t.Helper()
	client, err := aktor.Connect(patient(t), aktor.Config{URL: as.Broker, ID: as.ID, Token: as.Token})
	harness.Check(t, err)
	t.Cleanup(client.Close)
	return client
}

func subscribe(t *testing.T, client *aktor.Client, filter string) *aktor.Subscription {
	t.Helper()
	s, err := client.Subscribe(patient(t), filter)
	harness.Check(t, err)
	return s
}

func next(t *testing.T, s *aktor.Subscription) string {
	t.Helper()
	m, err := s.Next(patient(t))
	harness.Check(t, err)
	return string(m.Payload)
}

func fails(t *testing.T, err error, status aktor.Status, cause string) {
	t.Helper()
	if failure, ok := errors.AsType[*aktor.Error](err); !ok || failure.Status != status || !strings.Contains(failure.Message, cause) {
		t.Errorf("got %#v, want %s with %q", err, status, cause)
	}
}

func TestFailuresHaveAStatus(t *testing.T) {
	n := harness.Start(t, "")
	ctx, client := patient(t), connect(t, n.Client)
	fails(t, client.Request(ctx, "location/home", "fact_get", raw(`{"id": "x"}`), nil), aktor.StatusNotFound, `no fact "x"`)
	fails(t, client.Request(ctx, "nobody", "ping", nil, nil), aktor.StatusNotFound, "nobody serves")
	fails(t, client.Request(ctx, "location/#", "describe", nil, nil), aktor.StatusInvalid, "wildcards")
	fails(t, client.Request(ctx, "a/:event/b", "describe", nil, nil), aktor.StatusInvalid, "address")
	fails(t, client.Request(ctx, "location/home", "describe", 3, nil), aktor.StatusInvalid, "no JSON object")
	fails(t, client.Request(ctx, "location/home", "describe", nil, nil, aktor.WithID("a\nb")), aktor.StatusInvalid, "one line")

	_, err := aktor.Connect(ctx, aktor.Config{URL: n.Broker, ID: "system", Token: "wrong"})
	fails(t, err, aktor.StatusUnauthorized, "token")
	_, err = connect(t, n.As(`{"id": "lamp", "role": "device", "topics": ["lamp/#"]}`)).Subscribe(ctx, "door/#")
	fails(t, err, aktor.StatusUnauthorized, "door/#")
}

func TestClientsShareAnID(t *testing.T) {
	n := harness.Start(t, "")
	overWebSocket := n.Client
	overWebSocket.Broker = strings.Replace(n.URL, "http", "ws", 1)
	ctx := patient(t)
	var callers sync.WaitGroup
	for i, client := range []*aktor.Client{connect(t, n.Client), connect(t, overWebSocket)} {
		for j := range 50 {
			callers.Go(func() {
				var got struct{ Value int }
				if err := client.Request(ctx, "location/home", "eval", map[string]string{"code": fmt.Sprint(100*i + j)}, &got); err != nil {
					t.Error(err)
				}
				harness.Equal(t, got.Value, 100*i+j)
			})
		}
	}
	callers.Wait()
}

func TestEmitSetsACorrelatorOnlyIfAsked(t *testing.T) {
	n := harness.Start(t, "limits: {loop_rounds: 2}")
	n.Call("location/home", "define", `{"topics": ["$events/ring"], "rules": {"chime": {"when": {"params": {"n": "?n"}},
		"action": {"type": "publish", "parameters": {"topic": "chime", "payload": "${n}"}}}}}`)
	ctx, client := patient(t), connect(t, n.Client)
	chimes, events := subscribe(t, client, "chime"), subscribe(t, client, "system/:event/knock")
	for i := range 5 {
		harness.Check(t, client.Emit(ctx, "ring", map[string]int{"n": i}))
		harness.Equal(t, next(t, chimes), fmt.Sprint(i))
	}
	harness.Check(t, client.Emit(ctx, "knock", nil, aktor.WithCorrelator("cause")))
	harness.Equal(t, harness.Get(next(t, events), "header", "correlator"), `"cause"`)
}

func TestSubscriptionsAreIndependent(t *testing.T) {
	ctx, client := patient(t), connect(t, harness.Start(t, "").Client)
	closed, twin, wide := subscribe(t, client, "a/b"), subscribe(t, client, "a/b"), subscribe(t, client, "a/#")
	closed.Close()
	subscribe(t, client, "system/:response").Close()
	harness.Check(t, client.Request(ctx, "service/cluster", "whoami", nil, nil))
	for _, payload := range []string{"1", "2"} {
		harness.Check(t, client.Publish(ctx, "a/b", []byte(payload)))
		harness.Equal(t, next(t, twin), payload)
		harness.Equal(t, next(t, wide), payload)
	}
	_, err := closed.Next(ctx)
	harness.Equal(t, err, aktor.ErrClosed)

	client.Close()
	_, err = twin.Next(ctx)
	harness.Equal(t, err, aktor.ErrClosed)
	harness.Equal(t, client.Publish(ctx, "a/b", nil), aktor.ErrClosed)
}

func TestASlowReaderStallsNothing(t *testing.T) {
	ctx, client := patient(t), connect(t, harness.Start(t, "").Client)
	unread := subscribe(t, client, "flood")
	for range 34 {
		harness.Check(t, client.Publish(ctx, "flood", make([]byte, 1<<20)))
	}
	harness.Check(t, client.Request(ctx, "service/cluster", "whoami", nil, nil))
	_, err := unread.Next(ctx)
	fails(t, err, aktor.StatusBusy, "2 messages")
	harness.Equal(t, len(next(t, unread)), 1<<20)
}

func TestServe(t *testing.T) {
	n := harness.Start(t, "")
	bell := n.As(`{"id": "door/bell", "role": "aktor"}`)
	var rings atomic.Int64
	type count struct {
		Rings int64  `json:"rings"`
		From  string `json:"from"`
	}
	serve := func() {
		client := connect(t, bell)
		harness.Check(t, client.Serve(patient(t), map[string]aktor.Handler{
			"ring": aktor.Handle(func(ctx context.Context, h aktor.Header, p struct{ Times int64 }) (count, error) {
				return count{rings.Add(p.Times), h.From}, client.Request(ctx, "service/cluster", "whoami", nil, nil)
			}),
			"rest": aktor.Handle(func(context.Context, aktor.Header, struct{}) (*count, error) {
				return nil, &aktor.Error{Status: aktor.StatusBusy, Message: "resting"}
			}),
			"break": aktor.Handle(func(context.Context, aktor.Header, struct{}) (*count, error) { panic("cracked") }),
		}))
	}
	serve()
	for range 2 {
		harness.Equal(t, n.Call("door/bell", "ring", `{"times": 2}`, "Idempotency-Key", "once").Body, `{"rings":2,"from":"system","status":"status.success"}`)
	}
	n.Fails("door/bell", "ring", `{"times": "two"}`, "status.failure.invalid", "params")
	n.Fails("door/bell", "rest", "", "status.failure.busy", "resting")
	n.Fails("door/bell", "break", "", "status.failure", "cracked")
	n.Fails("door/bell", "sing", "", "status.failure.not_found", "break, rest, ring")

	serve()
	for i := range 4 {
		harness.Equal(t, n.Call("door/bell", "ring", `{"times": 1}`).Get("rings"), fmt.Sprint(3+i))
	}
}

func TestARestartRenewsSubscriptions(t *testing.T) {
	n := harness.Start(t, "")
	ctx, client := patient(t), connect(t, n.Client)
	news := subscribe(t, client, "news")
	n.Stop()

	impatient, cancel := context.WithCancel(ctx)
	cancel()
	harness.Equal(t, client.Publish(impatient, "news", nil), context.Canceled)

	n.Restart()
	harness.Check(t, client.Publish(ctx, "news", []byte("back")))
	harness.Equal(t, next(t, news), "back")
}

func TestARevokedTokenEndsTheClient(t *testing.T) {
	n := harness.Start(t, "")
	news := subscribe(t, connect(t, n.As(`{"id": "lamp", "role": "device"}`)), "news")
	n.Call("service/cluster", "token_revoke", `{"id": "lamp"}`)
	_, err := news.Next(patient(t))
	fails(t, err, aktor.StatusUnauthorized, "lamp")
}

// cutAtFirstResponse relays connections to a broker, and breaks the one that
// carries the first response instead of delivering it.
func cutAtFirstResponse(t *testing.T, broker string) (url string, cut *atomic.Bool) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	harness.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	cut = new(atomic.Bool)
	relay := func(client net.Conn) {
		defer client.Close()
		node, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(broker, "tcp://"))
		if err != nil {
			return
		}
		go func() {
			defer node.Close()
			_, _ = io.Copy(node, client)
		}()
		for buffer := make([]byte, 4096); ; {
			n, err := node.Read(buffer)
			if err != nil || strings.Contains(string(buffer[:n]), "/:response") && !cut.Swap(true) {
				return
			}
			_, _ = client.Write(buffer[:n])
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client)
		}
	}()
	return "tcp://" + listener.Addr().String(), cut
}

func TestARequestThatIsSentAgainTakesEffectOnce(t *testing.T) {
	n := harness.Start(t, "")
	relayed := n.Client
	var cut *atomic.Bool
	relayed.Broker, cut = cutAtFirstResponse(t, n.Broker)
	harness.Check(t, connect(t, relayed).Request(patient(t), "location/home", "fact_add", raw(`{"fact": {"a": 1}}`), nil))
	harness.Equal(t, cut.Load(), true)
	found := n.Call("location/home", "fact_search", `{"pattern": {"a": 1}}`)
	harness.Equal(t, strings.Count(found.Body, `"bindings"`), 1)
}

func TestAMessageThatBreaksTheConnectionIsGivenUp(t *testing.T) {
	ctx, client := patient(t), connect(t, harness.Start(t, "limits: {message: 1KiB}").Client)
	fails(t, client.Publish(ctx, "large", make([]byte, 1<<20)), aktor.StatusUnavailable, "too large")
	harness.Check(t, client.Publish(ctx, "small", nil))
}
