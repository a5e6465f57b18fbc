package rulio_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var (
	rulioURL  = flag.String("rulio", "", "the `URL` of a running Rulio to compare with")
	seed      = flag.Uint64("seed", 1, "the seed of the scenarios that are compared")
	scenarios = flag.Int("scenarios", 100, "how many scenarios are compared")
)

func TestAgainstRulio(t *testing.T) {
	if *rulioURL == "" {
		t.Skip("needs -rulio URL")
	}
	ours := start(t, "")
	theirs := ours
	theirs.URL, theirs.Token = *rulioURL, ""
	run := rand.Text()[:6] // Rulio may hold the locations of an earlier one

	var requests, refused, withActions, different int
	for n := 0; n < *scenarios && different < 5; n++ {
		var played strings.Builder
		for _, step := range generate(*seed, n, run) {
			body := encode(step.params)
			fmt.Fprintln(&played, step.path, body)
			want := theirs.post(step.path, body)
			if want.Code == 0 {
				t.Fatalf("Rulio did not answer: %s", want)
			}
			if got := ours.post(step.path, body); essence(got) != essence(want) {
				t.Errorf("scenario %d of seed %d:\n%sTroupe: %s\nRulio:  %s", n, *seed, &played, essenceOrError(got), essenceOrError(want))
				different++
				break
			}
			if requests++; want.Code != http.StatusOK {
				refused++
			} else if want.Get("result", "values", "0") != "" {
				withActions++
			}
		}
	}
	t.Logf("%d requests agreed, of which %d were refused and %d were events that ran actions", requests, refused, withActions)
}

// essence is a whole reply, less what no two servers could agree on.
func essence(r harness.Reply) string {
	if r.Code != http.StatusOK {
		return http.StatusText(r.Code)
	}
	body := decode(r.Body)
	if root, ok := body.(object); ok && root["result"] != nil {
		delete(root, "id")
	}
	scrub(body)
	return encode(unordered(body))
}

func essenceOrError(r harness.Reply) string {
	if r.Code != http.StatusOK {
		return r.String()
	}
	return essence(r)
}

func scrub(v any) {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			scrub(item)
		}
	case object:
		// Timings, the work of an index, and the wording of errors.
		for _, key := range []string{"Elapsed", "Checked", "msg"} {
			delete(v, key)
		}
		if text, ok := v["Js"].(string); ok {
			v["Js"] = decode(text)
		}
		// Troupe's work tree has a rule as it was written, and Rulio's drops these.
		if v["actions"] != nil {
			delete(v, "deleteWith")
		}
		if v["shortCircuit"] == false {
			delete(v, "shortCircuit")
		}
		for _, member := range v {
			scrub(member)
		}
	}
}
