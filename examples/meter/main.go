// Meter is an aktor that is a process of its own. It records the readings of
// power meters, and says what each has used.
//
//	go build -o meter ./examples/meter
//	troupe start ./meter --with '{"limit": 3000}'
package main

import (
	"context"
	"errors"
	"time"

	"github.com/troupe-run/troupe/environ/aktor"
)

func main() { aktor.Main(meter) }

type reading struct {
	Watts float64 `json:"watts"`
}

type overload struct {
	Meter string  `json:"meter"`
	Watts float64 `json:"watts"`
}

type question struct {
	Meter string `json:"meter"`
}

type usage struct {
	Mean float64 `json:"mean"`
	Peak float64 `json:"peak"`
}

func meter(_ context.Context, a *aktor.Aktor) error {
	config := struct{ Limit float64 }{Limit: 5000}
	if err := a.Config(&config); err != nil {
		return err
	}

	a.OnEvent("power", aktor.Hear(func(ctx context.Context, h aktor.Header, r reading) error {
		series := a.Series(h.From)
		if err := errors.Join(series.Retain(ctx, 90*24*time.Hour), series.Append(ctx, time.UnixMilli(h.Timestamp), r.Watts)); err != nil || r.Watts <= config.Limit {
			return err
		}
		return a.Emit(ctx, "overload", overload{h.From, r.Watts})
	}))

	a.OnRequest("last_day", aktor.Handle(func(ctx context.Context, _ aktor.Header, q question) (usage, error) {
		day, err := a.Series(q.Meter).Aggregate(ctx, aktor.Span{From: time.Now().Add(-24 * time.Hour)}, 0, "")
		if err != nil || len(day) == 0 {
			return usage{}, err
		}
		return usage{day[0].Mean, day[0].Max}, nil
	}))
	return nil
}
