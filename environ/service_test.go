package environ_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestOnlyTheParentTheAktorAndSystemMayStopOrDestroy(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	parent, stranger := n.As(`{"id": "parent", "role": "aktor"}`), n.As(`{"id": "stranger", "role": "aktor"}`)
	operator, device := n.As(`{"id": "operator", "role": "operator"}`), n.As(`{"id": "device", "role": "device"}`)
	child := spec("child", javaScript, `"token": "chosen-token", "config": {"password": "hunter2"}`)
	for _, c := range []harness.Client{operator, device} {
		c.Fails(service, "aktor_start", child, cluster.StatusUnauthorized, "needs the role")
	}
	parent.Call(service, "aktor_start", child)
	harness.Equal(t, stateOf(stranger, "child").Parent, "parent")
	stranger.Fails(service, "aktor_start", spec("child", javaScript), cluster.StatusAlreadyRunning, "already running")
	stranger.Fails(service, "aktor_start", spec("child", javaScript, `"replace": true`), cluster.StatusUnauthorized, "only its parent")
	for _, name := range []string{"aktor_stop", "aktor_destroy", "aktor_logs"} {
		stranger.Fails(service, name, only("child"), cluster.StatusUnauthorized, "only its parent")
		operator.Fails(service, name, only("child"), cluster.StatusUnauthorized, "needs the role")
		stranger.Fails(service, name, only("nobody"), cluster.StatusNoSuchAktor, "there is no aktor")
		stranger.Fails(service, name, "", cluster.StatusNoSuchAktor, `no aktor "stranger"`)
	}
	for _, name := range []string{"environ_get", "environ_set", "stop", "aktor_restore", "aktor_define"} {
		parent.Fails(service, name, "", cluster.StatusUnauthorized, "needs the role system")
	}
	for c, seesConfig := range map[harness.Client]bool{n.Client: true, parent: true, stranger: false, operator: false} {
		listing := c.Call(service, "aktor_get", "").Body
		harness.Equal(t, strings.Contains(listing, "token"), false)
		harness.Equal(t, strings.Contains(listing, "hunter2"), seesConfig)
	}

	n.Call("child", "record", `{"time": 5, "value": 1}`)
	const read, withCode = `{"id": "child", "name": "range", "params": {"series": "s"}}`, `{"id": "child", "code": true}`
	harness.Equal(t, parent.Call(service, "aktor_series", read).Get("points"), `[{"time":5,"value":1}]`)
	parent.Fails(service, "aktor_series", `{"id": "child", "name": "drop"}`, cluster.StatusInvalid, "must be list")
	stranger.Fails(service, "aktor_series", read, cluster.StatusUnauthorized, "only its parent")
	contains(t, parent.Call(service, "aktor_get", withCode).Get("aktors", "0", "code"), "aktor.onRequest")
	harness.Equal(t, stranger.Call(service, "aktor_get", withCode).Get("aktors", "0", "code"), "")

	parent.Fails(service, "aktor_destroy", only("child"), cluster.StatusAlreadyRunning, "stop it first")
	parent.Call(service, "aktor_stop", only("child"))
	parent.Fails(service, "aktor_stop", only("child"), cluster.StatusNoSuchAktor, "it is stopped")
	stranger.Fails(service, "aktor_start", spec("child", javaScript), cluster.StatusUnauthorized, "only its parent")
	itself := n.Client
	itself.Token = "chosen-token"
	itself.Fails(service, "aktor_get", "", cluster.StatusUnauthorized, "the token is not known")

	parent.Call(service, "aktor_start", only("child"))
	harness.Equal(t, n.Call("child", "who", "").Get("token"), `"chosen-token"`)
	itself.Call(service, "aktor_destroy", "")
	harness.Equal(t, n.Call(service, "aktor_get", "").Get("aktors"), "[]")
}

func TestAChildGetsNoMoreThanItsParentHas(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	parent := n.As(`{"id": "parent", "role": "aktor", "topics": ["probe/#", "own/#", "$events/ring"]}`)
	n.As(`{"id": "lamp", "role": "device"}`)
	parent.Fails(service, "aktor_start", spec("c", javaScript, `"topics": ["#"]`), cluster.StatusUnauthorized, "not among its own topics")
	parent.Fails(service, "aktor_start", spec("lamp", javaScript), cluster.StatusUnauthorized, "that of a client with a token")
	parent.Fails(service, "aktor_start", spec("service/x", javaScript), cluster.StatusInvalid, "reserved")
	parent.Fails(service, "aktor_start", spec("c", javaScript, `"token": "`+harness.Token+`"`), cluster.StatusInvalid, "another caller's")

	// A hosted aktor is a parent too.
	parent.Call(service, "aktor_start", spec("c", javaScript))
	n.Call("c", "ask", fmt.Sprintf(`{"address": %q, "name": "aktor_start", "params": %s}`, service, spec("grandchild", plugin)))
	harness.Equal(t, stateOf(n.Client, "grandchild").Parent, "c")
	n.Call("grandchild", "send", `{"topic": "own/1"}`)
	n.Fails("grandchild", "send", `{"topic": "other/1"}`, cluster.StatusUnauthorized, "not among the topics")
	parent.Fails(service, "aktor_stop", only("grandchild"), cluster.StatusUnauthorized, "only its parent")
}

func TestOnlySystemStartsAnExecutableOutsideTheFolders(t *testing.T) {
	t.Parallel()
	inside, outside := shellScript(t, ""), shellScript(t, "")
	folder := filepath.Dir(inside)
	harness.Check(t, os.Symlink(outside, filepath.Join(folder, "link")))
	n := startNode(t, "environ: {folders: ["+folder+"]}")
	parent := n.As(`{"id": "parent", "role": "aktor"}`)
	for params, cause := range map[string]string{
		spec("a", outside):                         "not in an aktor folder",
		spec("a", outside+".absent"):               "not in an aktor folder",
		spec("a", "link"):                          "not in an aktor folder",
		spec("a", "sh"):                            "not in an aktor folder",
		spec("a", folder+"/../002/aktor.sh"):       "not in an aktor folder",
		spec("a", inside, `"interpreter": "sh"`):   "choose an interpreter",
		spec("a", inside, `"interpreter": "node"`): "whose name does not end in",
		spec("a", inside, `"env": {"BASH": "/x"}`): "set env or cwd",
	} {
		parent.Fails(service, "aktor_start", params, cluster.StatusUnauthorized, cause)
	}
	parent.Call(service, "aktor_start", spec("a", "aktor.sh"))
	n.Call(service, "aktor_start", spec("b", outside))
}

func TestABadStartNamesItsCause(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {aktors: 2}")
	n.Call(service, "aktor_start", spec("first", plugin))
	n.Call(service, "aktor_start", spec("second", plugin, `"after": ["first"]`))
	n.Fails(service, "aktor_start", spec("first", plugin, `"replace": true, "after": ["second"]`), cluster.StatusInvalid, "would wait for itself")
	n.Fails(service, "aktor_start", spec("third", plugin), cluster.StatusTooLarge, "environ.aktors")
	n.Call(service, "aktor_destroy", `{"id": "second", "force": true}`)

	for params, cause := range map[string]string{
		`{"script": "a.js"}`:                       "params.id is missing",
		only("a"):                                  "params.script is missing",
		spec("a/+", plugin):                        "params.id",
		spec("system", plugin):                     "reserved",
		spec("location/home", plugin):              "reserved",
		spec("behaviour/x", plugin):                "reserved",
		spec("a", plugin, `"maxRestart": 1`):       "params.maxRestart is not known; the fields are: id, script",
		spec("a", plugin, `"maxRestarts": -1`):     "params.maxRestarts must be",
		spec("a", plugin, `"timeout": "soon"`):     "params.timeout must be milliseconds",
		spec("a", plugin, `"config": [1]`):         "params.config must be an object",
		spec("a", plugin, `"after": ["nobody"]`):   `there is no aktor "nobody"`,
		spec("a", javaScript, `"args": ["-v"]`):    "are for an executable",
		spec("a", "sh", `"env": {"TROUPE_X": ""}`): "params.env cannot set",
		code("a", " "):                             "is empty",
	} {
		n.Fails(service, "aktor_start", params, cluster.StatusInvalid, cause)
	}
	for params, cause := range map[string]string{
		spec("a", "/absent/a.js"):                            "cannot read the script /absent/a.js",
		spec("a", "/absent/a"):                               "no such file",
		spec("a", "go:absent"):                               "its plugins are: probe",
		spec("a", harness.WriteFile(t, "a.py", "")):          "name its interpreter",
		spec("a", javaScript, `"interpreter": "absent"`):     "the interpreter absent",
		spec("a", plugin, `"node": "absent"`):                `no node called "absent"`,
		code("a", "let x = ;"):                               "start: SyntaxError: Unexpected token ; at a.js:1:9",
		code("a", "\nrequire('fs')"):                         "start it with the interpreter node at a.js:2",
		code("a", "import fs from 'fs'"):                     "start it with the interpreter node",
		code("a", "process.env"):                             "start it with the interpreter node",
		spec("a", executableWith(t, "#!/bin/sh\r\n")):        "Windows line endings",
		spec("a", executableWith(t, "echo")):                 "does not begin with #!",
		spec("a", "sleep", `"cwd": "/absent"`):               "the cwd /absent",
		code("a", "for (;;);", `"handlerTimeout": 100`):      "ran for more than 100ms",
		spec("a", shellScript(t, "echo 'no port'; exit 3")):  "exited with code 3, having printed: no port",
		spec("a", "sleep", `"args": ["60"], "timeout": 200`): "did not come online within 200ms; it must emit a/:event/status",
	} {
		n.Fails(service, "aktor_start", params, cluster.StatusFailure, cause)
	}
	n.Fails(service, "aktor_start", spec("a", plugin, `"config": {"x": "`+strings.Repeat("x", 100<<10)+`"}`), cluster.StatusTooLarge, "may have")
	harness.Equal(t, n.Call(service, "aktor_get", "").Get("aktors", "1"), "")
}

func TestAPluginsHandlerIsOneWriteWhateverItsGoroutinesDo(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "", aktor.Plugin{Name: "probe", Setup: func(ctx context.Context, a *aktor.Aktor) error {
		a.OnEvent("debit", aktor.Hear(func(own context.Context, _ aktor.Header, _ params) error {
			panic(errors.Join(a.Storage().Set(own, "debit", 1), a.Emit(ctx, "aside", nil), a.Request(ctx, "service/cluster", "whoami", nil, nil), errors.New("half")))
		}))
		return probe(ctx, a)
	}})
	n.Call(service, "aktor_start", spec("a", plugin))
	emit(t, n.Client, "debit", "{}")
	harness.Equal(t, awaitOnline(t, n.Client, "a", 1).LastError+stored(n.Client, "a", "debit"), "panic: halfnull")
}

func TestARepeatedOrderGetsItsFirstOutcome(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	for _, step := range [][2]string{{"aktor_start", spec("a", plugin)}, {"aktor_stop", only("a")}, {"aktor_destroy", only("a")}} {
		for range 2 {
			n.Call(service, step[0], step[1], "Idempotency-Key", "same")
		}
	}
}

func TestSettings(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {defaults: {maxRestarts: 5}}")
	setting := func(r harness.Reply, path ...string) string { return harness.Get(r.Get("configuration"), path...) }
	set := n.Call(service, "environ_set", `{"maxRestarts": 0, "timeout": 150, "timeoutRatio": 0.25, "clean": true}`)
	harness.Equal(t, setting(set, "maxRestarts")+setting(set, "clean")+setting(set, "container", "instances"), "0true2")
	for params, cause := range map[string]string{
		`{"timeoutRatio": 2}`: "timeoutRatio must be", `{"timeout": 0}`: "at least 1 ms", `{"container": {"instances": 0}}`: "from 1 to 64",
		`{"maxrestarts": 1}`: "is not known", `{"clean": "yes"}`: "params.clean must be true or false",
	} {
		n.Fails(service, "environ_set", params, cluster.StatusInvalid, cause)
	}

	n.Restart()
	n.Fails(service, "aktor_start", spec("slow", "sleep", `"args": ["60"]`), cluster.StatusFailure, "within 150ms")
	n.Call(service, "environ_set", `{"timeout": null, "clean": null}`)
	n.Call(service, "aktor_start", spec("a", plugin))
	n.Call(service, "aktor_start", `{"id": "a", "replace": true}`)
	harness.Equal(t, stored(n.Client, "a", "stopped"), "500")
	n.Call("a", "crash", "")
	awaitState(t, n.Client, "a", "is faulty at its first fault", func(s state) bool { return s.Faulty })

	n.Call(service, "environ_set", `{"maxRestarts": null}`)
	got := n.Call(service, "environ_get", "")
	harness.Equal(t, setting(got, "maxRestarts")+" "+setting(got, "timeout")+" "+setting(got, "timeoutRatio")+setting(got, "clean"), "5 10000 0.25")
}

func TestAHealthySpellEndsAStreakOfFaults(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {defaults: {maxRestarts: 1, healthyAfter: 1}}")
	n.Call(service, "aktor_start", spec("a", plugin))
	for restarts := 1; restarts <= 3; restarts++ {
		n.Call("a", "crash", "")
		awaitOnline(t, n.Client, "a", restarts)
	}
}

func TestAFaultyAktorIsForgottenInTheEnd(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {keep_faulty: 300ms, defaults: {maxRestarts: 0}}")
	m := n.Connect().Listen("$events/aktor_faulty")
	n.Call(service, "aktor_start", code("a", `aktor.storage.set("k", 1); setTimeout(() => missing(), 1)`))
	_, event := m.Next()
	contains(t, event, "ReferenceError: missing is not defined at a.js:1:52\"")
	awaitState(t, n.Client, "a", "is gone", func(s state) bool { return s.Status == "" })
	n.Fails(service, "aktor_restore", only("a"), cluster.StatusNoSuchAktor, "there is no aktor")
}

func TestAFaultIsAnnouncedWhateverBytesItsReasonHas(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {defaults: {maxRestarts: 0}}")
	m := n.Connect().Listen(service + "/:event/aktor_faulty")
	// The reason is cut in the middle of a character.
	n.Call(service, "aktor_start", code("a", `setTimeout(() => { throw new Error("é".repeat(1000)) }, 1)`))
	_, event := m.Next()
	contains(t, harness.Get(event, "params", "error"), "Error: ééé")
}

func TestTheSourceOfADefinitionIsBounded(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	source := func(length int) string { return fmt.Sprintf(`"source": %q`, strings.Repeat("x", length)) }
	n.Fails(service, "aktor_define", spec("a", plugin, source(70_000)), cluster.StatusTooLarge, "params.source may be 256 bytes")
	harness.Equal(t, n.Call(service, "aktor_define", spec("a", plugin, source(256))).Get("change"), `"add"`)
}

func TestCoreServicesAreInitializedInOrder(t *testing.T) {
	t.Parallel()
	// Each fails to start unless the one before it is online.
	const second = `aktor.request("service/environ", "aktor_get", {id: "service/first"}).then((r) => aktor.storage.set("saw", r.aktors[0].status));` +
		`aktor.onRequest("get", ({key}) => ({value: aktor.storage.get(key)}))`
	n := startNode(t, "environ: {core: ["+spec("service/first", shellScript(t, "sleep 0.2"))+", "+code("service/second", second, `"maxRestarts": 0`)+"]}")
	sawFirst := func() {
		t.Helper()
		harness.Eventually(t, "the second has looked", func() bool { return stored(n.Client, "service/second", "saw") != "" })
		harness.Equal(t, stored(n.Client, "service/second", "saw"), `"status.online"`)
	}
	sawFirst()
	harness.Equal(t, stateOf(n.Client, "service/first").Parent, service)
	total(n.Client, "service/first", 4)
	n.Call("location/home", "fact_add", `{"id": "kept", "fact": {"a": 1}}`)
	n.Restart()
	sawFirst()

	n.Call(service, "aktor_stop", only("service/first"))
	n.Restart()
	harness.Equal(t, stateOf(n.Client, "service/first").State, "stopped")
	n.Call(service, "environ_set", `{"clean": true}`)
	n.Restart()
	harness.Equal(t, stateOf(n.Client, "service/first").Status+total(n.Client, "service/first", 0), "status.online4")
	n.Call("location/home", "fact_get", `{"id": "kept"}`)
}

func TestBootNamesThePlatformServiceThatIsDown(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t, "127.0.0.1")
	p := harness.NewProcess(t, "--config", harness.WriteFile(t, "c.yaml", fmt.Sprintf("environ: {platform: {influx: %q}, core: [%s]}", address, spec("core", javaScript))))
	p.Start()
	harness.Eventually(t, "it names the service", func() bool {
		return strings.Contains(p.Do("GET", "/readyz", "").Error, "the platform service influx is down") && strings.Contains(p.Log.String(), "influx")
	})
	p.Fails(service, "aktor_start", spec("a", javaScript), cluster.StatusUnavailable, "influx is down")
	harness.Equal(t, p.Call(service, "aktor_get", "").Get("aktors"), "[]")

	m := p.Connect().Listen(service + "/:event/status")
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	harness.Check(t, err)
	defer listener.Close()
	_, event := m.Next()
	contains(t, event, "status.online")
	harness.Equal(t, stateOf(p.Client, "core").Status, "status.online")
}

func TestStopEndsTheAktorsAndThenTheNode(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	p.Call(service, "aktor_start", spec("a", executable))
	pid := stateOf(p.Client, "a").PID
	m := p.Connect().Listen("system/:response")
	m.Send(service+"/:request/stop", "{}")
	_, reply := m.Next()
	contains(t, reply, "status.success")
	harness.Equal(t, alive(pid), false)
	harness.Equal(t, p.Exit(), 0)

	p.Start()
	p.Await()
	harness.Equal(t, stored(p.Client, "a", "stopped"), "1600")
}

func TestAClientWithTheRoleAktorHasStorageToo(t *testing.T) {
	t.Parallel()
	n := startNode(t, "environ: {storage: 100}")
	one, other := n.As(`{"id": "one", "role": "aktor"}`), n.As(`{"id": "other", "role": "aktor"}`)
	one.Call("service/storage", "set", `{"key": "k", "value": [1]}`)
	one.Call("service/timeseries", "append", `{"series": "s", "value": 2, "time": "1970-01-01T00:00:01Z"}`)
	harness.Equal(t, one.Call("service/storage", "get", `{"key": "k"}`).Get("value"), "[1]")
	harness.Equal(t, one.Call("service/timeseries", "range", `{"series": "s"}`).Get("points"), `[{"time":1000,"value":2}]`)
	harness.Equal(t, other.Call("service/storage", "get", `{"key": "k"}`).Get("found"), "false")
	one.Fails("service/storage", "set", `{"key": "big", "value": "`+strings.Repeat("x", 100)+`"}`, cluster.StatusTooLarge, "environ.storage")
	n.As(`{"id": "lamp", "role": "device"}`).Fails("service/storage", "get", `{"key": "k"}`, cluster.StatusUnauthorized, "needs the role")
}
