package aktor_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

// A client adds a rule, sends it an event, and hears the alert.
func Example() {
	url, token, stop := startNode()
	defer stop()

	ctx := context.Background()
	client, err := aktor.Connect(ctx, aktor.Config{URL: url, ID: "system", Token: token})
	check(err)
	defer client.Close()

	alerts, err := client.Subscribe(ctx, "alerts/#")
	check(err)

	type object = map[string]any
	rule := object{
		"when":      object{"pattern": object{"room": "?room", "temp": "?temp"}},
		"condition": object{"code": "temp > 30"},
		"action":    object{"type": "publish", "parameters": object{"topic": "alerts/${room}", "payload": "${temp} degrees"}},
	}
	check(client.Request(ctx, "location/home", "rule_add", object{"id": "hot", "rule": rule}, nil))

	var result struct{ Fired []string }
	check(client.Request(ctx, "location/home", "ingest", object{"event": object{"room": "attic", "temp": 34}}, &result))
	fmt.Println("fired:", result.Fired)

	alert, err := alerts.Next(ctx)
	check(err)
	fmt.Printf("%s: %s\n", alert.Topic, alert.Payload)
	// Output:
	// fired: [hot]
	// alerts/attic: 34 degrees
}

// A client serves its own address, which is the id of its token.
func ExampleClient_Serve() {
	url, systemToken, stop := startNode()
	defer stop()

	ctx := context.Background()
	system, err := aktor.Connect(ctx, aktor.Config{URL: url, ID: "system", Token: systemToken})
	check(err)
	defer system.Close()

	var created struct{ Token string }
	check(system.Request(ctx, "service/cluster", "token_create", map[string]string{"id": "adder", "role": "aktor"}, &created))
	adder, err := aktor.Connect(ctx, aktor.Config{URL: url, ID: "adder", Token: created.Token})
	check(err)
	defer adder.Close()

	type terms struct{ A, B int }
	type sum struct {
		Total int `json:"total"`
	}
	check(adder.Serve(ctx, map[string]aktor.Handler{
		"add": aktor.Handle(func(_ context.Context, _ aktor.Header, p terms) (sum, error) { return sum{p.A + p.B}, nil }),
	}))

	var result sum
	check(system.Request(ctx, "adder", "add", terms{2, 3}, &result))
	fmt.Println(result.Total)
	// Output: 5
}

// startNode stands for "troupe run".
func startNode() (url, token string, stop func()) {
	dir, err := os.MkdirTemp("", "troupe-example")
	check(err)
	settings := config.Default()
	settings.Data, settings.HTTP, settings.MQTT = dir, "127.0.0.1:0", "127.0.0.1:0"
	n, err := node.Start(settings, zap.NewNop())
	check(err)
	check(n.Await(context.Background()))
	return n.Contact.MQTT, n.Contact.Token, func() {
		check(n.Stop())
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
