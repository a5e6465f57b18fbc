package premis

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func (o Options) convert(from event) (e Event, err error) {
	e.Event = name(from.Type)
	var agents []string
	for _, a := range from.Agents {
		agents = append(agents, name(a.Value))
	}
	e.Agent = cmp.Or(join(agents, ", "), "unknown")
	if err := cmp.Or(engine.CheckItemName("eventType", e.Event), engine.CheckItemName("linkingAgentIdentifier", e.Agent)); err != nil {
		return e, err
	}
	if e.Time, err = o.parseTime(from.DateTime); err != nil {
		return e, err
	}
	if e.Outcome, err = o.outcomeOf(from.Outcomes); err != nil {
		return e, err
	}
	e.Details, e.Old, err = detailsOf(from)
	return e, err
}

// join leaves out what is blank.
func join(texts []string, separator string) string {
	var kept []string
	for _, text := range texts {
		if text = strings.TrimSpace(text); text != "" {
			kept = append(kept, text)
		}
	}
	return strings.Join(kept, separator)
}

func detailsOf(from event) (details jsontext.Value, old bool, _ error) {
	texts := slices.Clone(from.Detail)
	for _, d := range from.Details {
		texts = append(texts, d.Text)
	}
	for _, result := range from.Outcomes {
		for _, d := range result.Details {
			if texts = append(texts, d.Text, d.Note); d.Extension != nil {
				details, old = jsontext.Value(strings.TrimSpace(d.Extension.JSON)), d.Extension.Old
			}
		}
	}
	switch text := join(texts, "\n"); {
	case len(details) > 0 && !details.IsValid(jsonopt.Lenient):
		return nil, false, errors.New("the details in eventOutcomeDetailExtension are not JSON")
	case len(details) == 0 && text != "":
		details, _ = json.Marshal(text, jsonopt.Classic) // a string
	}
	return details, old, nil
}

// meanings has the words for outcomes that leave no doubt. PREMIS prescribes none.
var meanings = map[engine.ItemOutcome][]string{
	engine.OutcomeSuccess:   {"success", "successful", "succeeded", "pass", "passed", "positive", "ok"},
	engine.OutcomeFailure:   {"failure", "fail", "failed", "unsuccessful", "negative", "error"},
	engine.OutcomeWithdrawn: {"withdrawn"},
}

// outcomeOf takes an event with several outcomes to have failed if one says so.
func (o Options) outcomeOf(results []outcome) (engine.ItemOutcome, error) {
	var verdict engine.ItemOutcome
	for _, result := range results {
		if word := name(result.Word); word != "" && verdict != engine.OutcomeFailure {
			var err error
			if verdict, err = o.meaning(word); err != nil {
				return "", err
			}
		}
	}
	if verdict == "" {
		return o.meaning("none")
	}
	return verdict, nil
}

func (o Options) meaning(word string) (engine.ItemOutcome, error) {
	for given, meaning := range o.Outcomes {
		if strings.EqualFold(given, word) {
			return engine.ItemOutcome(meaning), nil
		}
	}
	term := word
	if strings.Contains(word, "://") { // a term of a vocabulary
		term = word[strings.LastIndexAny(word, "#/")+1:]
	}
	for meaning, words := range meanings {
		if slices.Contains(words, strings.ToLower(term)) {
			return meaning, nil
		}
	}
	return "", fmt.Errorf("the outcome of the event is %.200q; say what that means, with --outcome %.200q or %.200q", word, word+"=success", word+"=failure")
}

// The forms of ISO 8601, less their zone. Seconds may have a fraction.
var (
	layouts = []string{"2006-01-02T15:04:05", "2006-01-02 15:04:05", "2006-01-02T15:04", "2006-01-02 15:04", "20060102T150405", "2006-01-02", "20060102"}
	zones   = []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"}
)

// parseTime takes the end of a span of time.
func (o Options) parseTime(written string) (time.Time, error) {
	written = name(written)
	text := written
	if from, to, isSpan := strings.Cut(written, "/"); isSpan && min(len(from), len(to)) >= len("20060102") {
		text = to
	}
	for _, layout := range layouts {
		for _, zone := range zones {
			if at, err := time.Parse(layout+zone, text); err == nil {
				return at.UTC(), nil
			}
		}
		if at, err := time.ParseInLocation(layout, text, cmp.Or(o.Zone, time.UTC)); err == nil && o.Zone == nil {
			return at, fmt.Errorf("the time %q has no zone; give one, as in --zone UTC or --zone Europe/Copenhagen", written)
		} else if err == nil {
			return at.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("the time %.80q is not of the form 2030-01-31T06:00:00Z", written)
}
