package premis

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

func written(items []Item) (string, error) {
	var out bytes.Buffer
	err := Write(&out, func(yield func(Item, error) bool) {
		for i := 0; i < len(items) && yield(items[i], nil); {
			i++
		}
	})
	return out.String(), err
}

func FuzzWhatIsImportedCanBeExportedAndImportedAgain(f *testing.F) {
	seed, err := written([]Item{{
		ID: "a&b", Types: []string{"scan"}, Data: jsontext.Value(`{"n":1}`),
		Events: []Event{{Event: "checked", Agent: "robot/x", Outcome: "success", Time: time.Unix(1e9, 0)}},
	}})
	if err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, document string) {
		items, err := Read(strings.NewReader(document), Options{})
		if err != nil {
			return
		}
		exported, err := written(items)
		if err != nil {
			return // such as for a character that XML cannot hold
		}
		if again, err := Read(strings.NewReader(exported), Options{}); err != nil || len(again) != len(items) {
			t.Errorf("%d of %d items, and %v, from:\n%s", len(again), len(items), err, exported)
		}
	})
}
