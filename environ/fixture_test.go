package environ_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// The test binary is also the executable of the aktors that are processes.
func TestMain(m *testing.M) {
	if environ.ServeChild(); os.Getenv("TROUPE_ID") != "" {
		aktor.Main(probe)
	}
	harness.Main(m)
}

type (
	object = map[string]any
	params struct {
		N, Time, From, Every, MS, Timeout       int64
		Key, Prefix, Address, Name, Topic, Text string
		Value, Params                           json.RawMessage
		Poison                                  bool
	}
)

// probe is the twin of testdata/probe.js.
func probe(ctx context.Context, a *aktor.Aktor) error {
	var config struct {
		Broken  bool
		Version string
	}
	if err := a.Config(&config); err != nil || config.Broken {
		return errors.Join(err, errors.New("broken on purpose"))
	}
	on := func(name string, handle func(context.Context, params) (object, error)) {
		a.OnRequest(name, aktor.Handle(func(ctx context.Context, _ aktor.Header, p params) (object, error) { return handle(ctx, p) }))
	}
	probeData(a, on)
	a.OnRequest("who", aktor.Handle(func(_ context.Context, h aktor.Header, _ params) (object, error) {
		return object{"id": a.ID(), "token": a.Token(), "from": h.From, "version": config.Version}, nil
	}))
	on("ask", func(ctx context.Context, p params) (object, error) {
		var got json.RawMessage
		err := a.Request(ctx, p.Address, p.Name, p.Params, &got)
		return object{"got": got}, err
	})
	on("send", func(ctx context.Context, p params) (object, error) {
		return nil, errors.Join(a.Emit(ctx, "sent", object{"topic": p.Topic}), a.Publish(ctx, aktor.Message{Topic: p.Topic, Payload: []byte("hello")}))
	})
	on("say", func(_ context.Context, p params) (object, error) { a.Log().Info(p.Text); return nil, nil })
	on("throw", func(context.Context, params) (object, error) { panic("bad params") })
	on("crash", func(context.Context, params) (object, error) {
		time.AfterFunc(20*time.Millisecond, func() { a.Go(func(context.Context) error { panic("crashed on purpose") }) })
		return nil, nil
	})
	on("hang", func(context.Context, params) (object, error) { select {} })
	on("quit", func(context.Context, params) (object, error) { a.Stop(); return nil, nil })
	on("environment", func(context.Context, params) (object, error) { return object{"env": os.Environ()}, nil })
	on("stop", func(ctx context.Context, p params) (object, error) {
		return nil, a.Storage().Set(ctx, "stopped", p.Timeout)
	})

	note := func(ctx context.Context, entry string) error {
		var heard []string
		_, err := a.Storage().Get(ctx, "heard", &heard)
		return errors.Join(err, a.Storage().Set(ctx, "heard", append(heard, entry)))
	}
	a.OnEvent("ring", aktor.Hear(func(ctx context.Context, h aktor.Header, p params) error {
		if p.Poison {
			panic("poisoned")
		}
		return note(ctx, fmt.Sprint(h.From, " ", p.N))
	}))
	a.OnMessage("probe/+", func(ctx context.Context, m aktor.Message) error { return note(ctx, m.Topic+" "+string(m.Payload)) })
	return ctx.Err()
}

func probeData(a *aktor.Aktor, on func(string, func(context.Context, params) (object, error))) {
	storage, series := a.Storage(), a.Series("s")
	on("add", func(ctx context.Context, p params) (object, error) {
		var total int64
		_, err := storage.Get(ctx, "total", &total)
		return object{"total": total + p.N}, errors.Join(err, storage.Set(ctx, "total", total+p.N))
	})
	on("get", func(ctx context.Context, p params) (object, error) {
		var value json.RawMessage
		_, err := storage.Get(ctx, p.Key, &value)
		return object{"value": value}, err
	})
	on("set", func(ctx context.Context, p params) (object, error) {
		if string(p.Value) == "null" {
			return nil, storage.Delete(ctx, p.Key)
		}
		return nil, storage.Set(ctx, p.Key, p.Value)
	})
	on("keys", func(ctx context.Context, p params) (object, error) {
		keys, err := storage.Keys(ctx, p.Prefix)
		return object{"keys": append([]string{}, keys...)}, err
	})
	on("record", func(ctx context.Context, p params) (object, error) {
		return nil, series.Append(ctx, time.UnixMilli(p.Time), p.Value)
	})
	on("retain", func(ctx context.Context, p params) (object, error) {
		return nil, series.Retain(ctx, time.Duration(p.MS)*time.Millisecond)
	})
	on("history", func(ctx context.Context, p params) (object, error) {
		span, times, means := aktor.Span{From: time.UnixMilli(p.From)}, []int64{}, []float64{}
		points, err := series.Range(ctx, span)
		for _, point := range points {
			times = append(times, point.Time.UnixMilli())
		}
		buckets, aggregateErr := series.Aggregate(ctx, span, time.Duration(p.Every)*time.Millisecond, "")
		for _, bucket := range buckets {
			means = append(means, bucket.Mean)
		}
		return object{"times": times, "means": means}, errors.Join(err, aggregateErr)
	})
}

const service = "service/environ"

// The scripts of the probe.
var (
	javaScript, _ = filepath.Abs("testdata/probe.js")
	executable, _ = os.Executable()
)

const plugin = "go:probe"

func startNode(t *testing.T, settings string) *harness.Node {
	t.Helper()
	return harness.Start(t, settings, aktor.Plugin{Name: "probe", Setup: probe})
}

// inEachLanguage runs a test on a node of its own for each script.
func inEachLanguage(t *testing.T, test func(t *testing.T, n *harness.Node, script string)) {
	t.Parallel()
	for name, script := range map[string]string{"javascript": javaScript, "plugin": plugin, "process": executable} {
		t.Run(name, func(t *testing.T) { test(t, startNode(t, ""), script) })
	}
}

// spec returns the params of aktor_start, with further members.
func spec(id, script string, more ...string) string {
	return fmt.Sprintf(`{%s}`, strings.Join(append(more, fmt.Sprintf(`"id": %q, "script": %q`, id, script)), ", "))
}

// code is spec for JavaScript that is given in place.
func code(id, source string, more ...string) string {
	text, _ := json.Marshal(source)
	return spec(id, id+".js", append(more, `"code": `+string(text))...)
}

func only(id string) string { return fmt.Sprintf(`{"id": %q}`, id) }

type state struct {
	Status, State, Reason, LastError string

	Faulty        bool
	PID, Restarts int
	Parent        string `json:"_parent"`
	Node          string `json:"_node"`
	Container     string `json:"_container"`
}

func stateOf(c harness.Client, id string) (s state) {
	_ = json.Unmarshal([]byte(c.Try(service, "aktor_get", only(id)).Get("aktors", "0")), &s) // none is the zero state
	return s
}

func awaitState(t testing.TB, c harness.Client, id, what string, holds func(state) bool) (s state) {
	t.Helper()
	harness.Eventually(t, id+" "+what, func() bool {
		s = stateOf(c, id)
		return holds(s)
	})
	return s
}

func awaitOnline(t testing.TB, c harness.Client, id string, restarts int) state {
	t.Helper()
	return awaitState(t, c, id, fmt.Sprint("is online after ", restarts, " restarts"), func(s state) bool { return s.Status == "status.online" && s.Restarts == restarts })
}

func total(c harness.Client, id string, n int) string {
	return c.Call(id, "add", fmt.Sprintf(`{"n": %d}`, n)).Get("total")
}

func stored(c harness.Client, id, key string) string {
	return c.Try(id, "get", fmt.Sprintf(`{"key": %q}`, key)).Get("value")
}

func emit(t *testing.T, c harness.Client, eventType, params string) {
	t.Helper()
	if r := c.Do("POST", "/v1/"+c.ID+"/:event/"+eventType, params); !r.OK() {
		t.Fatal(r)
	}
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q does not have %q", text, part)
	}
}

// alive takes a zombie for dead, since a container's init may never reap one.
func alive(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

// shellScript writes an executable that runs some lines, and then becomes the probe.
func shellScript(t *testing.T, lines string) string {
	t.Helper()
	return executableWith(t, "#!/bin/sh\n"+lines+"\nexec "+executable+"\n")
}

func executableWith(t *testing.T, text string) string {
	t.Helper()
	path := harness.WriteFile(t, "aktor.sh", text)
	harness.Check(t, os.Chmod(path, 0o700))
	return path
}

func logged(n *harness.Node, id, text string) int {
	return strings.Count(n.Call(service, "aktor_logs", only(id)).Body, text)
}

func awaitLogged(t *testing.T, n *harness.Node, id, text string, times int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("%s has logged %q %d times", id, text, times), func() bool { return logged(n, id, text) >= times })
}
