package behaviour_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const service = "service/behaviours"

// recorder keeps the n of each event of a type, and the first header.
func recorder(eventType string) string {
	return `aktor.onRequest("seen", () => ({seen: aktor.storage.get("seen") ?? [], first: aktor.storage.get("first"), config: aktor.config}));
		aktor.onEvent("` + eventType + `", ({n}, header) => {
			const seen = aktor.storage.get("seen") ?? [];
			if (seen.length === 0) aktor.storage.set("first", header);
			aktor.storage.set("seen", [...seen, n]);
		});`
}

// slowly has a script take its time to start.
func slowly(milliseconds int, script string) string {
	return fmt.Sprintf("for (const end = Date.now() + %d; Date.now() < end; ); %s", milliseconds, script)
}

// behaviour returns the params of publish for one that is named for its type.
// more adds to the manifest, or overrides it.
func behaviour(name, version, script string, more ...string) string {
	files, _ := json.Marshal(map[string]string{"main.js": script})
	manifest := map[string]json.RawMessage{}
	for _, members := range append([]string{fmt.Sprintf(`"name": %q, "version": %q, "consumes": [%[1]q], "aktor": {"script": "main.js"}`, name, version)}, more...) {
		if err := json.Unmarshal([]byte("{"+members+"}"), &manifest); err != nil {
			panic(err)
		}
	}
	encoded, _ := json.Marshal(manifest)
	return fmt.Sprintf(`{"manifest": %s, "files": %s}`, encoded, files)
}

func publish(c harness.Client, name string, more ...string) {
	c.Call(service, "publish", behaviour(name, "1.0.0", recorder(name), more...))
}

func named(name string) string { return fmt.Sprintf(`{"name": %q}`, name) }

// emit sends events whose n goes from first to last.
func emit(t testing.TB, c harness.Client, eventType string, first, last int) {
	t.Helper()
	for n := first; n <= last; n++ {
		if r := c.Do("POST", "/v1/"+c.ID+"/:event/"+eventType, fmt.Sprintf(`{"n": %d}`, n)); !r.OK() {
			t.Fatal(r)
		}
	}
}

// awaitSeen waits until a behaviour has had the last event, and checks that it has
// had each from first on, once and in order.
func awaitSeen(t testing.TB, c harness.Client, name string, first, last int) (r harness.Reply) {
	t.Helper()
	var want []string
	for n := first; n <= last; n++ {
		want = append(want, fmt.Sprint(n))
	}
	harness.Eventually(t, fmt.Sprint(name, " has had event ", last), func() bool {
		r = c.Try("behaviour/"+name, "seen", "")
		var seen []int
		return json.Unmarshal([]byte(r.Get("seen")), &seen) == nil && len(seen) > 0 && (len(seen) >= len(want) || seen[len(seen)-1] == last)
	})
	harness.Equal(t, r.Get("seen"), "["+strings.Join(want, ",")+"]")
	return r
}

type entry struct {
	Name, Version, Status, Error, EventType, Cause, Winner, Origin string
	Nodes                                                          []string
	Dropped, Events                                                int
	Bids                                                           []struct {
		Node, NoBid, Error string
		Bid                *int
	}
}

func entries(c harness.Client, operation, params, field string) (list []entry) {
	_ = json.Unmarshal([]byte(c.Try(service, operation, params).Get(field)), &list) // a failure has none
	return list
}

func find(list []entry, name string) entry {
	for _, e := range list {
		if e.Name == name || e.EventType == name {
			return e
		}
	}
	return entry{}
}

func listed(c harness.Client, name string) entry {
	return find(entries(c, "list", "", "behaviours"), name)
}

func banned(c harness.Client, eventType string) entry {
	return find(entries(c, "blacklist", "", "blacklist"), eventType)
}

func awaitHost(t testing.TB, c harness.Client, name string, wanted func(node string) bool) (node string) {
	t.Helper()
	harness.Eventually(t, name+" is online where it should be", func() bool {
		e := listed(c, name)
		node = strings.Join(e.Nodes, ",")
		return e.Status == "status.online" && node != "" && wanted(node)
	})
	return node
}

func anywhere(string) bool { return true }

func alerts(c harness.Client) *harness.MQTT { return c.Connect().Listen(service + "/:event/alert") }

// expectAlert returns the params of the next alert.
func expectAlert(t *testing.T, m *harness.MQTT, alert, eventType, cause string) string {
	t.Helper()
	_, event := m.Next()
	params := harness.Get(event, "params")
	harness.Equal(t, harness.Get(params, "alert")+harness.Get(params, "eventType"), fmt.Sprintf("%q%q", alert, eventType))
	contains(t, harness.Get(params, "message"), cause)
	return params
}

// expectNoAlert relies on alerts coming in order.
func expectNoAlert(t *testing.T, c harness.Client, m *harness.MQTT, marker string) {
	t.Helper()
	emit(t, c, marker, 1, 1)
	expectAlert(t, m, "CONSUMER_NOT_FOUND", marker, "")
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q does not have %q", text, part)
	}
}
