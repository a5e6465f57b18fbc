package engine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/troupe-run/troupe/engine"
)

func Example() {
	barn := engine.New(engine.Options{}).Location("barn")

	tx := barn.Begin(context.Background(), engine.Caller{})
	if _, err := tx.AddFact("", []byte(`{"device": "heater", "limit": 30}`)); err != nil {
		log.Fatal(err)
	}
	if _, err := tx.AddRule("too-hot", []byte(`{
		"when": {"pattern": {"device": "?d", "temp": "?t"}},
		"condition": {"and": [{"pattern": {"device": "?d", "limit": "?l"}}, {"code": "t > l"}]},
		"actions": [
			{"code": "'over by ' + (t - l)"},
			{"type": "publish", "parameters": {"topic": "alerts/${d}", "json": {"temp": "${t}"}}}]}`)); err != nil {
		log.Fatal(err)
	}
	result, err := tx.Ingest(engine.Event{Data: []byte(`{"device": "heater", "temp": 34}`)})
	if err != nil {
		log.Fatal(err)
	}
	effects := tx.Commit()

	fmt.Printf("%s %s\n", result.Fired, result.Values)
	fmt.Println(effects.Actions[0].Target, effects.Actions[0].Body)
	fmt.Println(len(effects.Changes), "keys to store")
	// Output:
	// [too-hot] ["over by 4"]
	// alerts/heater {"temp":34}
	// 2 keys to store
}
