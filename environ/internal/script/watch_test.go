package script_test

import (
	"encoding/gob"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestAWaitForTheNodeIsNotAHandlersTime(t *testing.T) {
	in, toContainer := io.Pipe()
	fromContainer, out := io.Pipe()
	defer toContainer.Close()
	go script.Serve(in, out)
	orders, reports := gob.NewEncoder(toContainer), gob.NewDecoder(fromContainer)
	start := func(instance uint64, overrun time.Duration, source string) {
		harness.Check(t, orders.Encode(script.Order{Instance: instance, Start: &script.Start{Identity: guest.Identity{Config: []byte("{}"), Overrun: overrun}, Source: []byte(source)}}))
	}
	next := func() (r script.Report) {
		harness.Check(t, reports.Decode(&r))
		return r
	}

	start(1, 500*time.Millisecond, `aktor.storage.get("k")`)
	asked := next()
	start(2, time.Second, `for (;;);`)
	overran := next()
	harness.Equal(t, overran.Instance, 2)
	harness.Equal(t, overran.Ended.Guilty && strings.Contains(overran.Ended.Reason, "ran for more than 1s"), true)

	harness.Check(t, orders.Encode(script.Order{Instance: 1, Ticket: asked.Ticket, Reply: &guest.Reply{JSON: []byte(`{"status": "status.success"}`)}}))
	harness.Equal(t, next().Act.Verb, guest.Commit)
	harness.Equal(t, next().Online, true)
}
