package perseo

import (
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

func FuzzAVisualRuleBecomesOneRuleWithOneTrigger(f *testing.F) {
	const action = `{"type": "ActionCard", "actionData": {"type": "SendSmsMibAction", "userParams": [{"name": "sms.to", "value": "1"}, {"name": "sms.message", "value": "${id}"}]}}`
	for _, card := range []string{
		`{"type": "SensorCard", "sensorData": {"measureName": "a", "dataType": "Text"}, "conditionList": [{"scope": "OBSERVATION", "operator": "MATCH", "parameterValue": "x\\d\"", "not": true}]}`,
		`{"type": "SensorCard", "sensorData": {"measureName": "a", "dataType": "Quantity"}, "conditionList": [{"scope": "OBSERVATION", "operator": "GREATER_THAN", "parameterValue": 5}]}`,
		`{"type": "SensorCard", "sensorData": {}, "conditionList": [{"scope": "XPATH", "parameterName": "id", "operator": "EQUAL_TO", "parameterValue": "a"}]}`,
	} {
		seed := `{"name": "r", "active": 1, "cards": [` + card + `, ` + action + `]}`
		if _, err := translate(jsontext.Value(seed)); err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, visual string) {
		if rule, err := translate(jsontext.Value(visual)); err == nil && ((rule.Text == "") == (rule.NoSignal == nil) || len(rule.Action) == 0) {
			t.Errorf("it has become %+v", rule)
		}
	})
}
