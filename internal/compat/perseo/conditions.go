package perseo

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// condition is one of a SensorCard.
type condition struct {
	Scope    string `json:"scope"`
	Not      bool   `json:"not"`
	Operator string `json:"operator"`
	Name     string `json:"parameterName"`
	UserProp string `json:"userProp"`
	Value    scalar `json:"parameterValue"`
}

var operators = map[string]string{
	"EQUAL_TO": "=", "DIFFERENT_TO": "!=", "MATCH": "regexp",
	"GREATER_THAN": ">", "GREATER_OR_EQUAL_THAN": ">=", "MINOR_THAN": "<", "MINOR_OR_EQUAL_THAN": "<=",
}

// test compares two operands, each a ${name} or a constant.
type test struct {
	left, operator, right string
	numeric, negated      bool
}

func (c *card) measuresQuantity() bool {
	return strings.EqualFold(strings.TrimSpace(c.Sensor.DataType), "Quantity")
}

func (t *translation) readSensor(c *card) error {
	if len(c.Conditions) == 0 {
		return errors.New("conditionList is empty")
	}
	for _, cond := range c.Conditions {
		next := test{operator: operators[cond.Operator], right: string(cond.Value), negated: cond.Not}
		switch {
		case cond.Scope == "USER_PROP":
			next.left = cond.UserProp
		case cond.Scope != "XPATH" && cond.Scope != "OBSERVATION" && cond.Scope != "LAST_MEASURE":
			return fmt.Errorf("the scope is %q; the scopes are OBSERVATION, XPATH, USER_PROP and LAST_MEASURE", cond.Scope)
		case c.Sensor == nil:
			return fmt.Errorf("the scope %s needs sensorData", cond.Scope)
		case cond.Scope == "LAST_MEASURE":
			if err := t.watch(c, cond); err != nil {
				return err
			}
			continue
		case cond.Scope == "XPATH":
			next.left, next.numeric = "${"+cond.Name+"}", c.measuresQuantity()
		case c.Sensor.Measure == "id", c.Sensor.Measure == "type":
			return fmt.Errorf("%s as attribute: test the entity's own with the scope XPATH", c.Sensor.Measure)
		default:
			next.left, next.numeric = "${"+c.Sensor.Measure+"}", c.measuresQuantity()
		}
		if next.operator == "" {
			return fmt.Errorf("the operator is %q; the operators are EQUAL_TO, DIFFERENT_TO, GREATER_THAN, GREATER_OR_EQUAL_THAN, MINOR_THAN, MINOR_OR_EQUAL_THAN and MATCH", cond.Operator)
		}
		next.numeric = next.numeric && cond.Operator != "MATCH"
		t.tests = append(t.tests, next)
	}
	return nil
}

// statement returns the EPL that fires when all tests hold.
func statement(tests []test) (string, error) {
	terms := make([]string, len(tests))
	for i, t := range tests {
		left, leftErr := operand(t.left, t.numeric)
		right, rightErr := operand(t.right, t.numeric)
		if err := errors.Join(leftErr, rightErr); err != nil {
			return "", err
		}
		if terms[i] = "(" + left + " " + t.operator + " " + right + ")"; t.negated {
			terms[i] = "(not " + terms[i] + ")"
		}
	}
	return "select * from pattern [every ev=iotEvent(" + strings.Join(terms, " and ") + ")]", nil
}

var (
	decimal = regexp.MustCompile(`^-?\d+(\.\d+)?([eE][-+]?\d+)?$`)
	quoter  = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`)
)

// operand writes a name or a constant so that it can be nothing else in EPL.
func operand(text string, numeric bool) (string, error) {
	name, variable := strings.CutPrefix(flatten(text), "${")
	name, closed := strings.CutSuffix(name, "}")
	switch trimmed := strings.TrimSpace(text); {
	case variable && (!closed || name == "" || strings.ContainsAny(name, "`\n\r")):
		return "", fmt.Errorf("%q is no name of an attribute", text)
	case variable && numeric:
		return "cast(cast(`" + name + "`?, String), double)", nil
	case variable:
		return "cast(`" + name + "`?, String)", nil
	case !numeric:
		return `"` + quoter.Replace(text) + `"`, nil
	case !decimal.MatchString(trimmed):
		return "", fmt.Errorf("%q is no number, but is compared with a Quantity", text)
	default:
		return trimmed, nil
	}
}

// noSignal is the trigger of a rule that waits for silence.
type noSignal struct {
	CheckInterval  scalar `json:"checkInterval"`
	Attribute      string `json:"attribute"`
	ReportInterval scalar `json:"reportInterval"`
	ID             string `json:"id,omitempty"`
	IDRegexp       string `json:"idRegexp,omitempty"`
	Type           string `json:"type,omitempty"`
}

func (t *translation) watch(c *card, cond condition) error {
	switch minutes, err := strconv.ParseFloat(string(c.Time.Interval), 64); {
	case err != nil || !(minutes >= 1):
		return fmt.Errorf("timeData.interval is %q, and must be a check interval of at least 1 minute", c.Time.Interval)
	case t.silence != nil || cond.Not:
		return errors.New("a rule may have one LAST_MEASURE, which cannot be negated")
	}
	t.silence = &noSignal{CheckInterval: c.Time.Interval, Attribute: c.Sensor.Measure, ReportInterval: cond.Value}
	return nil
}

// narrow takes the other cards for the choice of entities.
func (n *noSignal) narrow(tests []test) error {
	fields := map[string]*string{"${id} =": &n.ID, "${id} regexp": &n.IDRegexp, "${type} =": &n.Type}
	for _, t := range tests {
		field := fields[t.left+" "+t.operator]
		if field == nil || *field != "" || t.negated {
			return errors.New("beside LAST_MEASURE, the id can be tested once with EQUAL_TO or MATCH, the type once with EQUAL_TO, and nothing else")
		}
		*field = t.right
	}
	return nil
}
