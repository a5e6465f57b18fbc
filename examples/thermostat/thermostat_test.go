package main

import (
	"errors"
	"testing"

	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/aktor/aktortest"
)

func TestTheTargetOutlastsARestart(t *testing.T) {
	stage := aktortest.Start(t, thermostat, aktortest.Config(config{Sensor: "sensor", Heater: "heater"}))
	if err := stage.Request("set", target{17}, nil); err != nil {
		t.Fatal(err)
	}
	if refusal, ok := errors.AsType[*aktor.Error](stage.Request("set", target{90}, nil)); !ok || refusal.Status != aktor.StatusInvalid {
		t.Errorf("90 °C got %v", refusal)
	}
	stage.Restart()

	for _, reading := range []string{`{"temperature": 18}`, `{"temperature": 17.2}`, `{"battery": 9}`, `{"temperature": 16}`} {
		stage.Publish("sensor", []byte(reading))
	}
	for _, want := range []string{"OFF", "ON"} {
		if got := string(stage.Published("heater")); got != want {
			t.Errorf("the heater got %s, and not %s", got, want)
		}
	}
}
