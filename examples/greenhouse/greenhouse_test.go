package greenhouse_test

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func awaitOutput(t *testing.T, p *harness.Process, text string) {
	t.Helper()
	harness.Eventually(t, "the output has "+text, func() bool { return strings.Contains(p.Log.String(), text) })
}

func TestGreenhouse(t *testing.T) {
	p := harness.Spawn(t, ".")
	awaitOutput(t, p, "tomatoes at")
	awaitOutput(t, p, `-P "$TROUPE_SYSTEM_TOKEN" -t zigbee2mqtt/tomatoes`)

	sensor, alerts := p.Connect(), p.Connect().Listen("alerts/#")
	for _, temperature := range []string{"20", "null", "31", "33", "29.5", "32", "22", "9"} {
		sensor.Send("zigbee2mqtt/seedlings", `{"temperature": `+temperature+`, "battery": 80}`)
	}
	alerts.Expect(
		`alerts/greenhouse/seedlings {"bed":"seedlings","max":30,"min":15,"temperature":31}`,
		`alerts/greenhouse/seedlings {"bed":"seedlings","max":30,"min":15,"temperature":9}`)
	awaitOutput(t, p, "ALERT: seedlings at 9 °C is too cold")

	p.Call("location/simulator", "rule_disable", `{"id": "sensor"}`)
	harness.Eventually(t, "the last simulated reading is delivered", func() bool {
		return p.Call("location/simulator", "describe", "").Get("outbox") == "0"
	})
	sensor.Send("zigbee2mqtt/tomatoes", `{"temperature": 29}`)
	harness.Eventually(t, "the vent is open", func() bool { return p.Call("location/greenhouse", "describe", "").Get("outbox") == "0" })
	vent := p.Connect().Listen("zigbee2mqtt/roof-vent/set")
	for _, temperature := range []string{"30", "26", "24", "23", "29"} {
		sensor.Send("zigbee2mqtt/tomatoes", `{"temperature": `+temperature+`}`)
	}
	vent.Expect(`zigbee2mqtt/roof-vent/set {"state":"CLOSE"}`, `zigbee2mqtt/roof-vent/set {"state":"OPEN"}`)

	p.Stop()
	harness.Equal(t, strings.Contains(p.Log.String(), "  warn  "), false)
	harness.Equal(t, strings.Contains(p.Log.String(), harness.Token), false)
}
