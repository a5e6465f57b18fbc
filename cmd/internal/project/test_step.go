package project

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/internal/kit/document"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

var stimuli = []string{"event", "publish", "emit", "facts", "request", "wait", "until"}

// readStep makes a step of each item, where a stimulus is a list.
func (r *testReader) readStep(at place) error {
	fields, err := at.fields("a step", slices.Concat(stimuli, []string{"location", "expect"})...)
	if err != nil {
		return err
	}
	location := r.home
	if named, ok := fields["location"]; ok {
		if location, err = r.location(named); err != nil {
			return err
		}
	}
	done := ""
	for _, m := range at.members() {
		switch {
		case !slices.Contains(stimuli, m.name()):
			continue
		case done != "":
			return m.key.errorf(`a step does one thing, and this has %s and %s; start another with "-"`, done, m.name())
		case len(m.value.list()) == 0:
			return m.key.errorf("%s has no value", m.name())
		}
		done = m.name()
		for _, item := range m.value.list() {
			do, err := readStimulus(done, item, location)
			if err != nil {
				return err
			}
			r.Steps = append(r.Steps, ruletest.Step{At: item.String(), Do: do})
		}
	}
	expect, ok := fields["expect"]
	if !ok && done == "" {
		return at.errorf("a step needs expect, or one of %s", strings.Join(stimuli, ", "))
	} else if ok {
		step := ruletest.Step{At: expect.String()}
		step.Expect, err = r.readExpectation(expect, location)
		r.Steps = append(r.Steps, step)
	}
	return err
}

func (p place) needsLocation(location string) error {
	if location == "" {
		return p.errorf(`the project has not just one location, so give the test or the step a "location"`)
	}
	return nil
}

func readStimulus(kind string, at place, location string) (ruletest.Stimulus, error) {
	switch kind {
	case "publish":
		return readPublish(at)
	case "emit":
		return readEmit(at)
	case "event":
		data, err := at.object("an event")
		return ruletest.Event{Location: location, Data: data}, cmp.Or(err, at.needsLocation(location))
	case "facts":
		data, err := at.object("facts")
		facts := ruletest.Facts{Location: location}
		err = cmp.Or(err, json.Unmarshal(data, &facts.ByID, jsonopt.Classic), at.needsLocation(location))
		return facts, err
	case "request":
		return readRequest(at, location)
	case "wait":
		d, err := at.duration("wait")
		return ruletest.Wait(d), err
	default:
		t, err := at.moment("until")
		return ruletest.Until(t), err
	}
}

func readPublish(at place) (ruletest.Stimulus, error) {
	fields, err := at.fields("publish", "topic", "payload", "json")
	topic, missing := at.textOf("publish", "topic")
	payload, bad := cmp.Or(fields["payload"], fields["json"]).payload()
	if err := cmp.Or(err, missing, bad, notBoth(fields, "payload")); err != nil {
		return nil, err
	}
	if err := checkTopic(topic); err != nil {
		return nil, fields["topic"].errorf("%w", err)
	}
	return ruletest.Publish{Topic: topic, Payload: []byte(payload)}, nil
}

func readEmit(at place) (ruletest.Stimulus, error) {
	fields, err := at.fields("emit", "type", "params", "from")
	eventType, missing := at.textOf("emit", "type")
	params, notObject := fields["params"].object("params")
	e := ruletest.Emit{From: "test", Type: eventType, Params: params}
	if from, ok := fields["from"]; ok {
		e.From, err = from.address("from")
	}
	return e, cmp.Or(err, missing, notObject)
}

func readRequest(at place, location string) (ruletest.Stimulus, error) {
	fields, err := at.fields("request", "name", "params")
	name, missing := at.textOf("request", "name")
	params, notObject := fields["params"].object("params")
	if err := cmp.Or(err, missing, notObject, at.needsLocation(location)); err != nil {
		return nil, err
	}
	if known := ruletest.Operations(); !slices.Contains(known, name) {
		return nil, fields["name"].errorf("a test cannot request %q%s", name, document.Choices(name, "it has", known))
	}
	if given, ok := fields["params"]; ok {
		_, err = given.fields(name, ruletest.ParamsOf(name)...)
	}
	return ruletest.Request{Location: location, Name: name, Params: params}, err
}

func checkTopic(topic string) error {
	return (&cluster.Caller{ID: "the project", Role: cluster.System}).MayPublish(topic)
}

// object returns a mapping as JSON. A member that is missing is the empty one.
func (p place) object(what string) (jsontext.Value, error) {
	switch {
	case p.node == nil:
		return jsontext.Value("{}"), nil
	case !p.isMapping():
		return nil, p.errorf("%s must be a mapping", what)
	}
	return p.json()
}

var days = regexp.MustCompile(`^(\d{1,5})d(.*)`)

// duration reads one of Go's, which may start with a number of days.
func (p place) duration(what string) (time.Duration, error) {
	text := p.node.Value
	if parts := days.FindStringSubmatch(text); parts != nil {
		n, _ := strconv.Atoi(parts[1]) // they are digits
		text = strconv.Itoa(24*n) + "h" + parts[2]
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, p.errorf("%s must be a length of time, such as 90s, 1h30m or 7d", what)
	}
	return d, nil
}
