package perseo_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func visual(name string, cards ...string) string {
	return fmt.Sprintf(`{"active":1,"cards":[%s],"name":%q}`, strings.Join(cards, ","), name)
}

// sensor is a card with one condition, on an attribute or an XPATH of the name.
func sensor(scope, dataType, name, operator, value string) string {
	return fmt.Sprintf(`{"conditionList":[{"not":false,"operator":%q,"parameterName":%q,"parameterValue":%q,"scope":%q,"userProp":%[2]q}],`+
		`"sensorData":{"dataType":%[5]q,"measureName":%[2]q},"timeData":{"interval":1},"type":"SensorCard"}`, operator, name, value, scope, dataType)
}

const (
	updateCard = `{"actionData":{"type":"updateAttribute","userParams":{"actionType":"UPDATE","name":"alarm","value":"on"}},"type":"ActionCard"}`
	smsCard    = `{"actionData":{"type":"SendSmsMibAction","userParams":[{"name":"sms.to","value":1234},{"name":"sms.message","value":"At ${room.name}"}]},"type":"ActionCard"}`
	mailCard   = `{"actionData":{"type":"SendEmailAction","userParams":[{"name":"mail.to","value":"a@x.example"},{"name":"mail.from","value":"b@x.example"},` +
		`{"name":"mail.subject","value":"S"},{"name":"mail.message","value":"M"}]},"type":"ActionCard"}`
	timeCard = `{"configData":{"timeType":"timeElapsed"},"timeData":{"interval":"36e5"},"type":"TimeCard"}`
)

func TestVisualRulesComeBackAsPosted(t *testing.T) {
	c := city(t, harness.Start(t, ""))
	c.add("plain", always, emit)
	posted := visual("hot", sensor("OBSERVATION", "Quantity", "t", "GREATER_THAN", "30"), mailCard)
	harness.Equal(t, c.expect(http.StatusCreated, http.MethodPost, "/m2m/vrules", posted).Header.Get("Location"), "/m2m/vrules/hot")
	c.refused(http.MethodPost, "/m2m/vrules", posted, "exists")
	harness.Equal(t, c.get("/m2m/vrules/hot").Get("data"), posted)
	harness.Equal(t, c.get("/m2m/vrules").Body, `{"error":null,"data":[`+posted+`],"count":1}`)
	harness.Equal(t, c.get("/m2m/vrules/plain").Get("data"), "{}")
	plain := c.get("/rules/hot")
	harness.Equal(t, plain.Get("data", "text"), "\"select * from pattern [every ev=iotEvent((cast(cast(`t`?, String), double) > 30))]\"")
	harness.Equal(t, plain.Get("data", "action"), `{"parameters":{"from":"b@x.example","subject":"S","to":"a@x.example"},"template":"M","type":"email"}`)

	c.expect(http.StatusOK, http.MethodPut, "/m2m/vrules/hot", visual("quiet", smsCard,
		sensor("LAST_MEASURE", "", "t", "GREATER_THAN", "600"), sensor("XPATH", "Text", "id", "MATCH", "^a"), sensor("XPATH", "Text", "type", "EQUAL_TO", "T")))
	harness.Equal(t, c.get("/rules/quiet").Get("data", "nosignal"), `{"attribute":"t","checkInterval":"1","idRegexp":"^a","reportInterval":"600","type":"T"}`)
	c.expect(http.StatusNotFound, http.MethodGet, "/m2m/vrules/hot", "")
	c.expect(http.StatusNoContent, http.MethodDelete, "/m2m/vrules/quiet", "")
	harness.Equal(t, c.get("/m2m/vrules").Header.Get("Fiware-Total-Count"), "0")
}

func TestEachOperatorAndScope(t *testing.T) {
	_, c, _ := withBroker(t, "")
	const tricky = `") or ("\`
	cards := map[string]string{
		"id":       sensor("XPATH", "Text", "id", "MATCH", `lamp\d`),
		"prop":     sensor("USER_PROP", "", "${owner.name}", "EQUAL_TO", tricky),
		"variable": sensor("OBSERVATION", "quantity", "n", "GREATER_THAN", "${limit.max}"),
		"not":      strings.Replace(sensor("OBSERVATION", "Quantity", "n", "MINOR_THAN", "22.1"), `"not":false`, `"not":true`, 1),
	}
	for name, operator := range map[string]string{
		"eq": "EQUAL_TO", "ne": "DIFFERENT_TO", "gt": "GREATER_THAN", "ge": "GREATER_OR_EQUAL_THAN", "lt": "MINOR_THAN", "le": "MINOR_OR_EQUAL_THAN",
	} {
		cards[name] = sensor("OBSERVATION", "Quantity", "n", operator, "22.1")
	}
	for name, card := range cards {
		c.expect(http.StatusCreated, http.MethodPost, "/m2m/vrules", visual(name, card, updateCard))
	}
	c.expect(http.StatusCreated, http.MethodPost, "/m2m/vrules", strings.Replace(visual("inactive", updateCard), `"active":1`, `"active":0`, 1))
	for event, fired := range map[string]string{
		`"id": "a", "n": "3"`:                              `["le","lt","ne"]`,
		`"id": "a", "n": 22.1`:                             `["eq","ge","le","not"]`,
		`"id": "a", "n": 100, "limit.max": "99"`:           `["ge","gt","ne","not","variable"]`,
		`"id": "lamp1"`:                                    `["id"]`,
		`"id": "lamp12", "owner.name": "x"`:                `[]`,
		fmt.Sprintf(`"id": "a", "owner.name": %q`, tricky): `["prop"]`,
	} {
		harness.Equal(t, c.notify("{"+event+"}"), fired)
	}
}

func TestATimeCardSpacesEveryAction(t *testing.T) {
	gateway := newHook(t, nil)
	_, c, orion := withBroker(t, fmt.Sprintf("sms: {url: %q}", gateway.URL))
	c.expect(http.StatusCreated, http.MethodPost, "/m2m/vrules", visual("r", timeCard, smsCard, updateCard))
	for range 3 {
		c.notify(`{"id": "a", "room.name": "the gate"}`)
	}
	c.settled()
	has(t, gateway.next().body, `"to":["tel:1234"],"message":"At the gate"`)
	harness.Equal(t, orion.next().body, `{"actionType":"update","entities":[{"id":"a","alarm":{"value":"on"}}]}`)
	harness.Equal(t, len(gateway.requests)+len(orion.requests), 0)
}

func TestCardsThatCannotWorkAreRefused(t *testing.T) {
	c := city(t, harness.Start(t, ""))
	silence := sensor("LAST_MEASURE", "", "t", "GREATER_THAN", "600")
	for card, cause := range map[string]string{
		`{"type": "Joker"}`:      `cards[0]: the type is "Joker"`,
		`{"type": "SensorCard"}`: "conditionList is empty",
		`{"type": "SensorCard", "conditionList": [{"scope": "XPATH"}]}`:     "needs sensorData",
		`{"type": "SensorCard", "conditionList": [{"parameterValue": {}}]}`: "parameterValue must be a string",
		`{"type": "ActionCard", "actionData": {"type": "Dance"}}`:           `actionData.type is "Dance"`,
		strings.Replace(timeCard, "timeElapsed", "timeInterval", 1):         "must be timeElapsed",
		strings.Replace(silence, `"interval":1`, `"interval":0.5`, 1):       "at least 1 minute",
		silence + "," + sensor("XPATH", "Text", "id", "DIFFERENT_TO", "a"):  "beside LAST_MEASURE",
		sensor("SOMEWHERE", "Text", "a", "EQUAL_TO", "1"):                   `the scope is "SOMEWHERE"`,
		sensor("OBSERVATION", "Text", "a", "NEAR", "1"):                     `the operator is "NEAR"`,
		sensor("OBSERVATION", "Text", "type", "EQUAL_TO", "1"):              "type as attribute",
		sensor("OBSERVATION", "Text", "a`?) or (`b", "EQUAL_TO", "1"):       "is no name",
		sensor("OBSERVATION", "Quantity", "a", "EQUAL_TO", "1) or (1 = 1"):  "is no number",
	} {
		c.refused(http.MethodPost, "/m2m/vrules", visual("r", card, mailCard), cause)
	}
	c.refused(http.MethodPost, "/m2m/vrules", visual("r", timeCard), "needs an ActionCard")
	c.refused(http.MethodPost, "/m2m/vrules", visual("a b", mailCard), "rule.name is")
}

func TestCardsAreTranslatedForAnOperatorOfAnyLocation(t *testing.T) {
	n := harness.Start(t, "")
	draft := visual("", `{"type": "ActionCard", "actionData": {"type": "publishMessage", "userParams": {"topic": "at/${room.name}", "payload": ""}}}`)
	translated := n.As(`{"id": "ann", "role": "operator", "locations": ["home"]}`).Do(http.MethodPost, "/admin/translate", draft)
	harness.Equal(t, translated.Get("data", "action"), `{"type":"publish","parameters":{"topic":"at/${room__name}"}}`)
	harness.Equal(t, n.Call("service/locations", "list", "").Get("locations"), "[]")
	harness.Equal(t, n.As(`{"id": "lamp", "role": "device"}`).Do(http.MethodPost, "/admin/translate", draft).Code, http.StatusForbidden)
}
