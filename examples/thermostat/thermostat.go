package main

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/troupe-run/troupe/environ/aktor"
)

type config struct {
	// Sensor and Heater are topics.
	Sensor, Heater string
}

type target struct {
	Celsius float64 `json:"celsius"`
}

// thermostat switches a heater by the readings of a sensor.
func thermostat(_ context.Context, a *aktor.Aktor) error {
	var c config
	if err := a.Config(&c); err != nil || c.Sensor == "" || c.Heater == "" {
		return errors.Join(err, errors.New("the config needs the topics sensor and heater"))
	}

	a.OnRequest("set", aktor.Handle(func(ctx context.Context, _ aktor.Header, t target) (target, error) {
		if t.Celsius < 5 || t.Celsius > 30 {
			return t, &aktor.Error{Status: aktor.StatusInvalid, Message: "celsius must be from 5 to 30"}
		}
		return t, a.Storage().Set(ctx, "target", t)
	}))

	a.OnMessage(c.Sensor, func(ctx context.Context, m aktor.Message) error {
		var reading struct{ Temperature *float64 }
		if err := json.Unmarshal(m.Payload, &reading); err != nil || reading.Temperature == nil {
			return err
		}
		want := target{Celsius: 20}
		if _, err := a.Storage().Get(ctx, "target", &want); err != nil {
			return err
		}
		const slack = 0.5
		switch {
		case *reading.Temperature < want.Celsius-slack:
			return a.Publish(ctx, aktor.Message{Topic: c.Heater, Payload: []byte("ON"), Retained: true})
		case *reading.Temperature > want.Celsius+slack:
			return a.Publish(ctx, aktor.Message{Topic: c.Heater, Payload: []byte("OFF"), Retained: true})
		}
		return nil
	})
	return nil
}
