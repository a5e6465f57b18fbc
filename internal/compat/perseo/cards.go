package perseo

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// card is one of a visual rule. How the cards are connected is only for show:
// all conditions must hold, and then all actions run.
type card struct {
	Type       string      `json:"type"`
	Conditions []condition `json:"conditionList"`
	Sensor     *struct {
		Measure  string `json:"measureName"`
		DataType string `json:"dataType"`
	} `json:"sensorData"`
	Time struct {
		Interval scalar `json:"interval"`
	} `json:"timeData"`
	Config struct {
		TimeType string `json:"timeType"`
	} `json:"configData"`
	Action struct {
		Type   string         `json:"type"`
		Params jsontext.Value `json:"userParams"`
	} `json:"actionData"`
}

// scalar is a string, or the text of a number or a boolean. The portal writes
// one field now as this and now as that.
type scalar string

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (s *scalar) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	token, err := d.ReadToken()
	switch kind := token.Kind(); {
	case err != nil, kind == 'n':
		return err
	case kind == '{', kind == '[':
		return errors.ErrUnsupported
	}
	*s = scalar(token.String())
	return nil
}

// plainRule is what a visual rule stands for.
type plainRule struct {
	Name     string         `json:"name"`
	Text     string         `json:"text,omitempty"`
	NoSignal *noSignal      `json:"nosignal,omitzero"`
	Action   jsontext.Value `json:"action"`
	Disabled bool           `json:"disabled,omitzero"`
	VR       jsontext.Value
}

type plainAction struct {
	Type       string `json:"type"`
	Template   string `json:"template,omitempty"`
	Parameters object `json:"parameters"`
	Interval   scalar `json:"interval,omitempty"`
}

// translation is a visual rule, as far as its cards have been read.
type translation struct {
	tests    []test
	silence  *noSignal
	actions  []plainAction
	interval scalar
}

func translate(body jsontext.Value) (*plainRule, error) {
	var visual struct {
		Name   string `json:"name"`
		Active scalar `json:"active"`
		Cards  []card `json:"cards"`
	}
	if err := cluster.Decode("rule", body, &visual, false); err != nil {
		return nil, err
	}
	var t translation
	for i, c := range visual.Cards {
		if err := t.read(&c); err != nil {
			return nil, invalidf("rule.cards[%d]: %w", i, err)
		}
	}
	if t.actions == nil {
		return nil, invalidf("rule.cards needs an ActionCard")
	}
	for i := range t.actions {
		t.actions[i].Interval = t.interval
	}
	rule := &plainRule{Name: visual.Name, NoSignal: t.silence, Action: encode(t.actions), Disabled: visual.Active == "0" || visual.Active == "false", VR: body}
	if len(t.actions) == 1 {
		rule.Action = encode(t.actions[0])
	}
	var err error
	if t.silence != nil {
		err = t.silence.narrow(t.tests)
	} else {
		rule.Text, err = statement(t.tests)
	}
	if err != nil {
		return nil, invalidf("rule.cards: %w", err)
	}
	return rule, nil
}

func (t *translation) read(c *card) error {
	switch c.Type {
	case "SensorCard":
		return t.readSensor(c)
	case "ActionCard":
		action, err := readAction(c.Action.Type, c.Action.Params)
		t.actions = append(t.actions, action)
		return err
	case "TimeCard":
		if t.interval = c.Time.Interval; c.Config.TimeType != "timeElapsed" {
			return fmt.Errorf("configData.timeType is %q, and must be timeElapsed; silence is watched by a SensorCard with the scope LAST_MEASURE", c.Config.TimeType)
		}
		return nil
	default:
		return fmt.Errorf("the type is %q; the cards are SensorCard, ActionCard and TimeCard", c.Type)
	}
}

func readAction(kind string, userParams jsontext.Value) (plainAction, error) {
	params, err := readParams(userParams)
	text := func(name string) string {
		var s scalar
		err = cmp.Or(err, cluster.Decode(name, params[name], &s, false))
		return flatten(string(s))
	}
	var a plainAction
	switch kind {
	case "SendEmailAction":
		a = plainAction{Type: "email", Template: text("mail.message"), Parameters: object{
			"to": encode(text("mail.to")), "from": encode(text("mail.from")), "subject": encode(text("mail.subject")),
		}}
	case "SendSmsMibAction":
		a = plainAction{Type: "sms", Template: text("sms.message"), Parameters: object{"to": encode(text("sms.to"))}}
	case "updateAttribute":
		a = plainAction{Type: "update", Parameters: object{"name": params["name"], "value": params["value"]}}
		if params["actionType"] != nil {
			a.Parameters["actionType"] = params["actionType"]
		}
	case "publishMessage": // the console's own
		a = plainAction{Type: "publish", Parameters: object{"topic": encode(text("topic"))}}
		if payload := text("payload"); payload != "" {
			a.Parameters["payload"] = encode(payload)
		}
	default:
		return a, fmt.Errorf("actionData.type is %q; the actions are SendEmailAction, SendSmsMibAction, updateAttribute and publishMessage", kind)
	}
	return a, err
}

// readParams takes an object, or a list of names and values.
func readParams(data jsontext.Value) (object, error) {
	const name = "actionData.userParams"
	params := make(object)
	if data.Kind() != '[' {
		return params, cluster.Decode(name, data, &params, false)
	}
	var list []struct {
		Name  string         `json:"name"`
		Value jsontext.Value `json:"value"`
	}
	err := cluster.Decode(name, data, &list, false)
	for _, p := range list {
		params[p.Name] = p.Value
	}
	return params, err
}

var placeholder = regexp.MustCompile(`\$\{[^}]*\}`)

// flatten gives each placeholder the name that its attribute has in an event.
func flatten(text string) string {
	return placeholder.ReplaceAllStringFunc(text, func(name string) string { return strings.ReplaceAll(name, ".", "__") })
}
