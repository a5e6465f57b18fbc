package behaviour_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func awaitVersion(t *testing.T, c harness.Client, name, version string) {
	t.Helper()
	harness.Eventually(t, name+" "+version+" is online", func() bool {
		e := listed(c, name)
		return e.Version == version && e.Status == "status.online"
	})
}

func TestTypesOfAFailedBehaviourStayBlacklistedUntilItIsUnpublished(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	m := alerts(n.Client)
	publish(n.Client, "picky", `"consumes": ["ring", "knock"], "requires": {"os": "plan9"}`)
	publish(n.Client, "ring")
	for _, eventType := range []string{"ring", "knock"} {
		emit(t, n.Client, eventType, 1, 1)
		expectAlert(t, m, "NO_HOSTS", eventType, "not plan9")
	}
	harness.Equal(t, banned(n.Client, "ring").Cause+banned(n.Client, "knock").Cause, "NO_HOSTSNO_HOSTS")
	harness.Eventually(t, "nothing is held", func() bool { return len(entries(n.Client, "blacklist", "", "held")) == 0 })

	n.Call(service, "unpublish", named("picky"))
	emit(t, n.Client, "ring", 2, 2)
	awaitSeen(t, n.Client, "ring", 2, 2)
}

func TestAConfigInstallsTheVersionThatWasPublishedMeanwhile(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	const needy = `"config": {"required": ["volume"]}`
	m := alerts(n.Client)
	publish(n.Client, "ring", needy)
	emit(t, n.Client, "ring", 1, 1)
	expectAlert(t, m, "CONSUMER_NOT_CONFIGURED", "ring", "needs volume")
	publish(n.Client, "ring", needy, `"version": "1.1.0"`)
	harness.Equal(t, n.Call(service, "configure", `{"name": "ring", "config": {"volume": 7}}`).Get("behaviour", "version"), `"1.1.0"`)
}

func TestABrokenVersionIsNotInTheWayOfLowerOnes(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	m := alerts(n.Client)
	publish(n.Client, "ring", `"consumes": ["ring", "knock"]`)
	n.Call(service, "install", named("ring"))
	n.Call(service, "publish", behaviour("ring", "2.0.0", "throw 'broken'"))
	expectAlert(t, m, "INSTALL_FAILED", "ring", "broken")

	// An event brings back the one that is installed.
	n.Call("service/environ", "aktor_stop", `{"id": "behaviour/ring"}`)
	n.Call(service, "forget", `{"eventType": "ring"}`)
	emit(t, n.Client, "ring", 1, 1)
	awaitSeen(t, n.Client, "ring", 1, 1)

	// A fix of that replaces it, and frees the type that it gives up.
	publish(n.Client, "ring", `"version": "1.0.1"`)
	awaitVersion(t, n.Client, "ring", "1.0.1")
	emit(t, n.Client, "knock", 1, 1)
	expectAlert(t, m, "CONSUMER_NOT_FOUND", "knock", "no behaviour in the repository")
}

func TestOrdersAtOnceHaveEachTheirOwnOutcome(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.Call(service, "publish", behaviour("ring", "1.0.0", slowly(50, "if (aktor.config.bad) throw 'bad';"+recorder("ring"))))
	n.Call(service, "install", named("ring"))
	var callers sync.WaitGroup
	for _, key := range []string{"a", "bad", "b", "c"} {
		callers.Go(func() {
			if r := n.Try(service, "configure", fmt.Sprintf(`{"name": "ring", "config": {%q: 1}}`, key)); r.OK() == (key == "bad") {
				t.Errorf("setting %s: %s", key, r.Body)
			}
		})
	}
	callers.Wait()
	harness.Equal(t, n.Call(service, "get", named("ring")).Get("config"), `{"a":1,"b":1,"c":1}`)
}

func TestAnIndexDoesNotReplaceWhatIsPublishedWhileItIsRead(t *testing.T) {
	t.Parallel()
	const theirs = "throw 'theirs'"
	asked, published := make(chan struct{}), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			fmt.Fprint(w, theirs)
			return
		}
		close(asked)
		select {
		case <-published:
		case <-r.Context().Done():
		}
		fmt.Fprintf(w, `{"behaviours": [{"manifest": {"name": "ring", "version": "1.0.0", "consumes": ["ring"], "aktor": {"script": "main.js"}},
			"files": {"main.js": {"sha256": "%x", "size": %d}}}]}`, sha256.Sum256([]byte(theirs)), len(theirs))
	}))
	defer server.Close()
	n := harness.Start(t, "behaviours: {indexes: ["+server.URL+"/]}")
	emit(t, n.Client, "ring", 1, 2)
	<-asked
	publish(n.Client, "ring")
	close(published)
	awaitSeen(t, n.Client, "ring", 1, 2)
}
