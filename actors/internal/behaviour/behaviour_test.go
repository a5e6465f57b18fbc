package behaviour_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestHeldEventsAreReplayedInOrderBeforeNewerOnes(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.Call(service, "publish", behaviour("ring", "1.0.0", slowly(200, recorder("ring"))))
	harness.Equal(t, n.Call(service, "list", "").Get("behaviours", "0", "nodes"), "[]")
	watcher, door := n.Connect().Listen("door/#"), n.As(`{"id": "door", "role": "device"}`).Connect()
	door.Send("door/:event/ring", `{"header": {"id": "the-id", "correlator": "the-cause"}, "params": {"n": 1}}`)
	_, original := watcher.Next()

	// The stream does not pause for the install, nor for the replay.
	last := 1
	for more := 20; more > 0; {
		last++
		door.Publish("door/:event/ring", byte(last%2), false, fmt.Sprintf(`{"params": {"n": %d}}`, last))
		if _, event := watcher.Next(); harness.Get(event, "params", "n") != fmt.Sprint(last) {
			t.Fatalf("a watcher got %s in place of event %d", event, last)
		}
		if list := n.Call(service, "blacklist", ""); list.Get("held") == "[]" && list.Get("blacklist") != "[]" {
			more--
		}
	}
	first := awaitSeen(t, n.Client, "ring", 1, last).Get("first")
	for _, field := range []string{"from", "id", "correlator", "timestamp"} {
		harness.Equal(t, harness.Get(first, field), harness.Get(original, "header", field))
	}
	contains(t, n.Call("service/observe", "trace_get", `{"correlator": "the-cause"}`).Body, `"kind":"install"`)
	harness.Equal(t, banned(n.Client, "ring").Cause+fmt.Sprint(len(entries(n.Client, "auctions", "", "auctions"))), "INSTALLED1")
}

func TestWhoCountsAsAConsumer(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "behaviours: {optional: [ack-*]}")
	m := alerts(n.Client)
	n.Connect().Listen("$events/client", "+/:event/by-sender", "#", "$events/#", "+/:event/+")
	n.Connect(harness.Persistent("away")).Listen("$events/absent").Disconnect(100)
	n.Call("location/l", "subscribe", `{"topics": ["$events/location"]}`)
	n.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "a", "code": %q}`, slowly(100, recorder("aktor"))+`aktor.onRequest("crash", () => {Promise.reject()})`))
	n.Try("a", "crash", "")
	publish(n.Client, "other", `"optional": ["by-manifest"]`)
	n.Call(service, "optional", `{"types": ["by-request"]}`)
	for _, eventType := range []string{"aktor", "client", "by-sender", "absent", "location", "status", "ack-1", "by-manifest", "by-request"} {
		emit(t, n.Client, eventType, 1, 1)
	}
	expectNoAlert(t, n.Client, m, "only-watched")
	harness.Equal(t, n.Call("a", "seen", "").Get("seen"), "[1]")
}

func TestAnUnknownTypeIsBlacklistedUntilABehaviourIsPublished(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "name: barn")
	m := alerts(n.Client)
	emit(t, n.Client, "ring", 1, 3)
	harness.Equal(t, harness.Get(expectAlert(t, m, "CONSUMER_NOT_FOUND", "ring", "no behaviour in the repository"), "node"), `"barn"`)

	n.Restart()
	m = alerts(n.Client)
	emit(t, n.Client, "ring", 4, 5)
	expectNoAlert(t, n.Client, m, "marker")
	harness.Equal(t, banned(n.Client, "ring").Dropped, 5)

	publish(n.Client, "ring")
	harness.Equal(t, banned(n.Client, "ring").Cause, "")
	emit(t, n.Client, "ring", 6, 7)
	awaitSeen(t, n.Client, "ring", 6, 7)
	n.Restart()
	emit(t, n.Client, "ring", 8, 8)
	awaitSeen(t, n.Client, "ring", 6, 8)
	harness.Equal(t, len(entries(n.Client, "auctions", "", "auctions")), 1)
}

func TestEachAlertComesOnce(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "behaviours: {reject: [shun*]}")
	m := alerts(n.Client)
	publish(n.Client, "picky", `"requires": {"labels": {"speaker": "yes"}}`)
	publish(n.Client, "shunned")
	publish(n.Client, "needy", `"config": {"required": ["volume", "tune"], "defaults": {"tune": "a"}}`)
	n.Call(service, "publish", behaviour("broken", "1.0.0", `throw new Error("no sound card")`))
	n.Call(service, "publish", behaviour("deaf", "1.0.0", recorder("another")))
	for _, c := range [][3]string{
		{"picky", "NO_HOSTS", "lacks the label speaker=yes"}, {"shunned", "NO_HOSTS", "its policy rejects"},
		{"broken", "INSTALL_FAILED", "no sound card"},
		{"needy", "CONSUMER_NOT_CONFIGURED", "needs volume in its config"}, {"deaf", "CONSUMER_NOT_CONFIGURED", "does not consume this type"},
	} {
		emit(t, n.Client, c[0], 1, 2)
		expectAlert(t, m, c[1], c[0], c[2])
		emit(t, n.Client, c[0], 3, 3)
		harness.Eventually(t, "all three are counted", func() bool { return banned(n.Client, c[0]).Dropped == 3 })
		harness.Equal(t, banned(n.Client, c[0]).Cause, c[1])
	}
	expectNoAlert(t, n.Client, m, "marker")
	n.Fails("service/environ", "aktor_get", `{"id": "behaviour/broken"}`, cluster.StatusNoSuchAktor, "there is no aktor")

	n.Call(service, "configure", `{"name": "needy", "config": {"volume": 7}}`)
	emit(t, n.Client, "needy", 4, 4)
	harness.Equal(t, awaitSeen(t, n.Client, "needy", 4, 4).Get("config"), `{"tune":"a","volume":7}`)
	n.Fails(service, "configure", `{"name": "needy", "config": {"volume": null}}`, cluster.StatusFailure, "needs volume")
	n.Call(service, "configure", `{"name": "needy", "config": {"tune": "b"}}`)
	harness.Equal(t, awaitSeen(t, n.Client, "needy", 4, 4).Get("config"), `{"tune":"b","volume":7}`)
}

func TestANewVersionLosesNoEventAndABrokenOneIsRolledBack(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	m := alerts(n.Client)
	publish(n.Client, "ring")
	last := 0
	streamUntil := func(what string, holds func(entry) bool) {
		t.Helper()
		harness.Eventually(t, what, func() bool {
			last++
			emit(t, n.Client, "ring", last, last)
			return holds(listed(n.Client, "ring"))
		})
		awaitSeen(t, n.Client, "ring", 1, last)
	}
	streamUntil("it is installed", func(e entry) bool { return e.Status == "status.online" })
	n.Call(service, "publish", behaviour("ring", "1.10.0", slowly(100, recorder("ring"))))
	streamUntil("it is upgraded", func(e entry) bool { return e.Version == "1.10.0" })
	n.Call(service, "publish", behaviour("ring", "1.9.0", "throw 'older'"))
	n.Call(service, "publish", behaviour("ring", "2.0.0", slowly(100, "throw 'newer'")))
	streamUntil("it is rolled back", func(e entry) bool { return e.Error != "" && e.Status == "status.online" })
	expectAlert(t, m, "INSTALL_FAILED", "ring", "newer")
	harness.Equal(t, listed(n.Client, "ring").Version, "1.10.0")

	n.Call(service, "install", `{"name": "ring", "version": "1.0.0"}`)
	streamUntil("it is back at the first", func(e entry) bool { return e.Version == "1.0.0" && e.Error == "" })
	harness.Eventually(t, "only its folder is left", func() bool {
		folders, _ := os.ReadDir(filepath.Join(n.Config.Data, "behaviours"))
		return len(folders) == 1 && strings.HasPrefix(folders[0].Name(), "ring-1.0.0-")
	})
}

func TestRulesAndRobotsComeAndGoWithTheirBehaviour(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	const rules = `"rules": {"%s": {"when": {"params": {"n": "?n"}}, "action": {"type": "item", "parameters": {"id": "scan-${n}", "types": ["scan"]}}}}`
	publish(n.Client, "scan", fmt.Sprintf(rules, "old"), `"robots": {"check": {"event": "checked", "trigger": {"types": ["scan"], "future": ["checked"]}, "work": {"code": "1"}}}`)
	emit(t, n.Client, "scan", 1, 2)
	awaitSeen(t, n.Client, "scan", 1, 2)
	harness.Eventually(t, "the held events have reached the rule, and its items the robot", func() bool {
		return n.Try("service/items", "item_query", `{"success": ["checked"]}`).Get("ids") == `["scan-1","scan-2"]`
	})

	n.Call(service, "publish", behaviour("scan", "2.0.0", recorder("scan"), fmt.Sprintf(rules, "new")))
	harness.Eventually(t, "it is upgraded", func() bool { return listed(n.Client, "scan").Version == "2.0.0" })
	harness.Equal(t, n.Call("location/behaviour/scan", "rule_list", "").Get("ids"), `["new"]`)
	harness.Equal(t, n.Try("robot/behaviour/scan/check", "describe", "").Status, cluster.StatusNotFound)

	n.Call(service, "uninstall", named("scan"))
	n.Fails(service, "uninstall", named("scan"), cluster.StatusNotFound, "is not installed")
	harness.Equal(t, n.Call("location/behaviour/scan", "rule_list", "").Get("ids")+n.Call("service/environ", "aktor_get", "").Get("aktors"), "[][]")
	emit(t, n.Client, "scan", 3, 3)
	harness.Equal(t, banned(n.Client, "scan").Cause+fmt.Sprint(banned(n.Client, "scan").Dropped), "UNINSTALLED1")
	n.Call(service, "forget", `{"eventType": "scan"}`)
	emit(t, n.Client, "scan", 4, 4)
	awaitSeen(t, n.Client, "scan", 4, 4)
}

func TestABadPackageIsRefused(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.As(`{"id": "o", "role": "operator"}`).Fails(service, "publish", behaviour("a", "1.0.0", "1"), cluster.StatusUnauthorized, "needs the role system")
	withFile := func(name string) string {
		return strings.Replace(behaviour("a", "1.0.0", "1"), `"files": {`, fmt.Sprintf(`"files": {%q: "x", `, name), 1)
	}
	digest := fmt.Sprintf("%x", sha256.Sum256([]byte("right")))
	n.Call(service, "upload", `{"sha256": "`+digest+`", "data": "d3Jvbmc="}`)
	withUpload := func(digest string) string {
		return strings.Replace(behaviour("a", "1.0.0", "1"), `"files"`, `"uploads": {"bin": {"sha256": "`+digest+`", "size": 5}}, "files"`, 1)
	}
	for params, cause := range map[string]string{
		withFile("../x"): "inside the package", withFile("/etc/x"): "inside the package", withFile("a/../../x"): "inside the package",
		withFile(`..\x`): "inside the package", withFile("c:x"): "inside the package", withFile("MAIN.js"): "only in case",
		withFile("main.js/x"):               "both a file and a folder",
		withUpload(digest):                  "uploads: bin: it has 5 bytes with the digest",
		withUpload(strings.Repeat("0", 64)): "has not been uploaded",

		behaviour("../a", "1.0.0", "1"):                                                          "manifest.name",
		behaviour("a", "one", "1"):                                                               "manifest.version",
		behaviour("a", "1.0.0", "1", `"consumes": []`):                                           "manifest.consumes must list",
		behaviour("a", "1.0.0", "1", `"consumes": ["a/#"]`):                                      "manifest.consumes",
		behaviour("a", "1.0.0", "1", `"aktor": {}`):                                              "either a script",
		behaviour("a", "1.0.0", "1", `"aktor": {"script": "/bin/sh"}`):                           "not among the files",
		behaviour("a", "1.0.0", "1", `"aktor": {"script": "main.js", "timeout": "x"}`):           "manifest.aktor: timeout must be",
		behaviour("a", "1.0.0", "1", `"prefers": [{"bid": 1}]`):                                  "prefers[0] needs a label",
		behaviour("a", "1.0.0", "1", `"rules": {"r": {"when": {"a": 1}}}`):                       "manifest.rules.r",
		behaviour("a", "1.0.0", "1", `"robots": {"r": {"event": "e", "work": {"code": 1}}}`):     "manifest.robots.r",
		behaviour("a", "1.0.0", "1", `"requires": {"os": "Linux"}`):                              "write it as Go does",
		behaviour("a", "1.0.0", "1", `"requires": {"arch": "x86_64"}`):                           "write it as Go does",
		behaviour("a", "1.0.0", "1", `"prefers": [{"label": "a", "bid": -9223372036854775808}]`): "a bid within",
		behaviour("a", "1.0.0", "1", `"require": {}`):                                            "manifest.require is not known",
	} {
		n.Fails(service, "publish", params, cluster.StatusInvalid, cause)
	}
	harness.Equal(t, n.Call(service, "list", "").Get("behaviours"), "[]")
	n.Fails(service, "install", named("a"), cluster.StatusNotFound, "there is no behaviour")
}

func TestIndexes(t *testing.T) {
	t.Parallel()
	offer := func(name, version, listed string) string {
		return fmt.Sprintf(`{"manifest": {"name": %q, "version": %q, "consumes": [%[1]q], "aktor": {"script": "main.js"}},
			"files": {"main.js": {"url": "code/%[1]s", "sha256": "%[3]x", "size": %[4]d}}}`, name, version, sha256.Sum256([]byte(listed)), len(listed))
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name, ok := strings.CutPrefix(r.URL.Path, "/site/code/"); ok {
			fmt.Fprint(w, recorder(name))
		} else if r.URL.Path == "/site/index.json" {
			fmt.Fprintf(w, "\ufeff"+`{"behaviours": [{"manifest": {"version": 1}}, null, %s, %s, %s]}`, offer("ring", "1.0.0", "old"), offer("ring", "1.2.0", recorder("ring")), offer("forged", "1.0.0", "other"))
		} else {
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	n := harness.Start(t, fmt.Sprintf("behaviours: {indexes: [%s/absent, %[1]s/site/index.json]}", server.URL))
	m := alerts(n.Client)
	emit(t, n.Client, "ring", 1, 3)
	awaitSeen(t, n.Client, "ring", 1, 3)
	harness.Equal(t, listed(n.Client, "ring").Version, "1.2.0")
	emit(t, n.Client, "forged", 1, 1)
	expectAlert(t, m, "INSTALL_FAILED", "forged", "does not have the size and digest")
	emit(t, n.Client, "unknown", 1, 1)
	expectAlert(t, m, "CONSUMER_NOT_FOUND", "unknown", "answered 404")
}

// publishSlow publishes a behaviour that is starting until the test has it fail.
func publishSlow(t *testing.T, c harness.Client) (fail func()) {
	gate := filepath.Join(t.TempDir(), "gate")
	params := behaviour("slow", "1.0.0", "until [ -e "+gate+" ]; do sleep 0.02; done; exit 1", `"aktor": {"script": "main.js", "interpreter": "sh", "timeout": "1m"}`)
	c.Call(service, "publish", strings.ReplaceAll(params, "main.js", "main.sh"))
	return func() { harness.Check(t, os.WriteFile(gate, nil, 0o600)) }
}

func TestWhatIsHeldAndWhatIsBlacklistedIsBounded(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "behaviours: {held: 3, blacklist: 20}")
	m := alerts(n.Client)
	fail := publishSlow(t, n.Client)
	emit(t, n.Client, "slow", 1, 3)
	harness.Equal(t, n.Do("POST", "/v1/system/:event/slow", "{}").Status, cluster.StatusBusy)
	harness.Equal(t, find(entries(n.Client, "blacklist", "", "held"), "slow").Events, 3)
	fail()
	expectAlert(t, m, "INSTALL_FAILED", "slow", "exited with code 1")

	for i := range 50 {
		expectNoAlert(t, n.Client, m, fmt.Sprint("type-", i))
	}
	harness.Eventually(t, "the blacklist is cut", func() bool { return len(entries(n.Client, "blacklist", "", "blacklist")) <= 20 })
	harness.Equal(t, banned(n.Client, "slow").Cause+banned(n.Client, "type-0").Cause+banned(n.Client, "type-49").Cause, "INSTALL_FAILEDCONSUMER_NOT_FOUND")
}

func TestABurstIsHeldUpToTheLimit(t *testing.T) {
	t.Parallel()
	const limit = 2000
	n := harness.Start(t, fmt.Sprintf("behaviours: {held: %d}", limit))
	fail := publishSlow(t, n.Client)
	sender := n.Connect()
	for range limit {
		sender.Publish("system/:event/slow", 0, false, "{}")
	}
	sender.Send("after/them", "{}")
	harness.Equal(t, n.Call("service/cluster", "status", "").Get("counts", "dropped"), "0")
	harness.Eventually(t, "all are held", func() bool { return find(entries(n.Client, "blacklist", "", "held"), "slow").Events == limit })
	m := alerts(n.Client)
	fail()
	expectAlert(t, m, "INSTALL_FAILED", "slow", "exited with code 1")
}
