package system

import (
	"archive/zip"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var keepAs = flag.String("keep-as", "", "the `FILE` in testdata to which TestEachKeptDataFolderOpensWhole adds this version's")

const (
	keptAktor = `aktor.onEvent("ring", () => aktor.storage.set("rings", (aktor.storage.get("rings") ?? 0) + 1));
		aktor.onRequest("note", () => aktor.timeseries.append("s", 1.5, 1000));
		aktor.onRequest("show", () => ({rings: aktor.storage.get("rings"), points: aktor.timeseries.range("s"), config: aktor.config}))`
	keptWindow = `{"id": "sum", "rule": {"text": "select sum(n) as total from iotEvent(n > 0)#length(3)", "action": {"code": "'sum ' + total"}}}`
)

// These sessions have one message in common, which is large enough to be stored once.
var keptSharers, keptShared = []string{"one", "other"}, strings.Repeat("shared ", 300)

func keptNode(t *testing.T) *harness.Process {
	return harness.NewProcess(t, "--name", "kept", "--config", harness.WriteFile(t, "c.yaml", "limits: {session_expiry: 800000h, give_up: 1ms}"))
}

func ring(t *testing.T, c harness.Client, eventType string) {
	t.Helper()
	harness.Equal(t, c.Do("POST", "/v1/system/:event/"+eventType, "{}").OK(), true)
}

func awaitJSON(t *testing.T, c harness.Client, address, name, params, want string, path ...string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(address, " ", name, " has ", path, " ", want), func() bool { return c.Try(address, name, params).Get(path...) == want })
}

// fill puts something of each part into a node.
func fill(t *testing.T, c harness.Client) {
	c.Call("location/parent", "fact_add", `{"id": "limit", "fact": {"limit": 30}}`)
	c.Call("location/home", "define", `{"parents": ["parent"], "topics": ["in/#"], "rules": {
		"hot": {"when": {"temp": "?t"}, "condition": {"and": [{"pattern": {"limit": "?l"}}, {"code": "t > l"}]}, "action": {"type": "publish", "parameters": {"topic": "hot", "payload": "${t}"}}},
		"lost": {"when": {"lost": true}, "action": {"type": "request", "parameters": {"address": "nobody", "name": "x"}}}}}`)
	c.Call("location/home", "rule_add", keptWindow)
	for _, event := range []string{`{"n": 1}`, `{"n": 20}`, `{"n": 300}`, `{"lost": true}`} {
		c.Call("location/home", "ingest", `{"event": `+event+`}`)
	}
	awaitJSON(t, c, "service/outbox", "list", `{"location": "home"}`, `"lost"`, "dead", "0", "action", "rule")
	c.As(`{"id": "lamp", "role": "device", "topics": ["lamp/#"]}`)
	c.Connect(harness.Persistent("away")).Listen("queued").Disconnect(100)
	m := c.Connect()
	m.Send("queued", "waited")
	for _, id := range keptSharers {
		c.Connect(harness.Persistent(id)).Listen("shared").Disconnect(100)
	}
	m.Send("shared", keptShared)
	harness.Check(t, harness.Wait(m.Publish("retained", 1, true, "stayed")))

	c.Call("service/environ", "environ_set", `{"maxRestarts": 7}`)
	for _, id := range []string{"running", "stopped"} {
		c.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": %q, "code": %q, "config": {"a": 1}}`, id, keptAktor))
	}
	c.Call("service/environ", "aktor_stop", `{"id": "stopped"}`)
	c.Call("running", "note", "")
	c.Call("service/behaviours", "publish", fmt.Sprintf(`{"manifest": {"name": "chime", "version": "1.0.0", "consumes": ["ring"], "aktor": {"script": "a.js"}}, "files": {"a.js": %q}}`, keptAktor))
	c.Call("service/behaviours", "install", `{"name": "chime"}`)
	ring(t, c, "ring")
	ring(t, c, "unknown")
	awaitJSON(t, c, "service/behaviours", "blacklist", "", `"unknown"`, "blacklist", "1", "eventType")

	c.Call("robot/check", "define", `{"event": "checked", "trigger": {"types": ["scan"], "future": ["checked"]}, "work": {"code": "item.data.n"}}`)
	c.Call("service/items", "item_put", `{"id": "old", "types": ["scan"], "data": {"n": 4}}`)
	awaitJSON(t, c, "service/items", "item_query", `{"success": ["checked"]}`, `["old"]`, "ids")

	// The node stops with most of these in the inbox.
	c.Call("location/behind", "define", `{"topics": ["slow"], "facts": {"all": {"all": ""}}, "rules": {"r": {
		"when": {"n": "?n"}, "condition": {"pattern": {"all": "?all"}}, "action": "Env.sleep(6e8); Env.AddFact('all', {all: all + n})"}}}`)
	for n := range 6 {
		m.Send("slow", fmt.Sprintf(`{"n": %d}`, n))
	}
}

// inspect finds all of that again, and at work.
func inspect(t *testing.T, c harness.Client) {
	m := c.Connect().Listen("retained", "hot")
	m.Expect("retained stayed")
	m.Send("in/a", `{"temp": 31}`)
	m.Expect("hot 31")
	c.Connect(harness.Persistent("away")).Expect("queued waited")
	harness.Equal(t, c.Call("location/home", "ingest", `{"event": {"n": 4000}}`).Get("values"), `["sum 4320"]`)
	harness.Equal(t, c.Call("service/outbox", "list", `{"location": "home"}`).Get("dead", "0", "action", "rule"), `"lost"`)
	harness.Equal(t, c.Call("service/cluster", "token_list", "").Get("tokens"), `[{"id":"lamp","role":"device","locations":["#"],"topics":["lamp/#"]}]`)

	harness.Equal(t, c.Call("service/environ", "environ_get", "").Get("configuration", "maxRestarts"), "7")
	harness.Equal(t, c.Call("service/environ", "aktor_get", `{"id": "stopped"}`).Get("aktors", "0", "state"), `"stopped"`)
	ring(t, c, "ring")
	for _, id := range []string{"running", "behaviour/chime"} {
		awaitJSON(t, c, id, "show", "", "2", "rings")
	}
	shown := c.Call("running", "show", "")
	harness.Equal(t, shown.Get("points")+shown.Get("config"), `[{"time":1000,"value":1.5}]{"a":1}`)
	c.Call("service/behaviours", "install", `{"name": "chime"}`)

	harness.Equal(t, c.Call("service/items", "item_get", `{"id": "old"}`).Get("item", "events", "0", "details"), "4")
	c.Call("service/items", "item_put", `{"id": "new", "types": ["scan"], "data": {"n": 5}}`)
	awaitJSON(t, c, "service/items", "item_query", `{"success": ["checked"]}`, `["new","old"]`, "ids")
}

func keep(t *testing.T, path string) {
	p := keptNode(t)
	p.Start()
	p.Await()
	fill(t, p.Client)
	p.Stop()
	for _, local := range []string{"contact.json", "logs", "behaviours"} {
		harness.Check(t, os.RemoveAll(filepath.Join(p.Dir, local)))
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644) // one that is kept is never written again
	harness.Check(t, err)
	defer file.Close()
	archive := zip.NewWriter(file)
	harness.Check(t, archive.AddFS(os.DirFS(p.Dir)))
	harness.Check(t, archive.Close())
}

func TestEachKeptDataFolderOpensWhole(t *testing.T) {
	t.Parallel()
	if *keepAs != "" {
		keep(t, filepath.Join("testdata", *keepAs))
	}
	folders, _ := filepath.Glob("testdata/*.zip")
	harness.Equal(t, len(folders) > 0, true)
	for _, path := range folders {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive, err := zip.OpenReader(path)
			harness.Check(t, err)
			defer archive.Close()
			p := keptNode(t)
			harness.Check(t, os.CopyFS(p.Dir, archive))
			p.Start()
			p.Await()
			// A restored backup has another node, for which the blacklist is cleared.
			harness.Equal(t, p.Call("service/behaviours", "blacklist", "").Get("blacklist", "1", "cause"), `"CONSUMER_NOT_FOUND"`)
			inspect(t, p.Client)
			if filepath.Base(path) != "format-1.zip" { // which is from before actors had inboxes
				harness.Equal(t, p.Call("location/behind", "fact_get", `{"id": "all"}`).Get("fact"), `{"all":"012345"}`)
			}
			if name := filepath.Base(path); name != "format-1.zip" && name != "inboxes.zip" {
				for _, id := range keptSharers {
					p.Connect(harness.Persistent(id)).Expect("shared " + keptShared)
				}
			}
		})
	}
}

func TestAKeptBackupRestoresWhole(t *testing.T) {
	t.Parallel()
	p := keptNode(t)
	command(t, 0, "restored", "restore", "testdata/format-1.backup", "--data", p.Dir)
	p.Start()
	p.Await()
	inspect(t, p.Client)
}
