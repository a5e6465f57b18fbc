package premis

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestAnExportIsReadBackAsItWas(t *testing.T) {
	at := time.Date(2030, 1, 31, 6, 0, 0, 123456789, time.UTC)
	items := []Item{
		{ID: `<a>  & "b"`, Types: []string{"]]>", "Ærø"}, Data: []byte(`{"n":18446744073709551615,"s":"</premis>` + "\uffff" + `"}`), LastModified: at},
		{ID: "bare", Data: []byte(`{}`), LastModified: at},
	}
	for i, details := range []string{``, `"a\r\n\tb <c/>"`, `" padded "`, `""`, `"\u001b[31m"`, `"{\"a\":1}"`, `{"a":1}`, `7`} {
		// The clock runs backwards, and must not reorder them.
		e := Event{Event: "e#1", Agent: "robot/a&b", Outcome: "withdrawn", Time: at.Add(-time.Duration(i)), Old: i%2 == 0}
		if details != "" {
			e.Details, e.Outcome = []byte(details), "failure"
		}
		items[0].Events = append(items[0].Events, e)
	}
	var out bytes.Buffer
	harness.Check(t, Write(&out, func(yield func(Item, error) bool) { _ = yield(items[0], nil) && yield(items[1], nil) }))
	text := out.String()
	harness.Equal(t, strings.LastIndex(text, "<object ") < strings.Index(text, "<event>") && strings.LastIndex(text, "<event>") < strings.Index(text, "<agent>"), true)

	read, err := Read(&out, Options{})
	harness.Check(t, err)
	if got, want := decoded(t, read), decoded(t, items); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func decoded(t *testing.T, items []Item) (v any) {
	t.Helper()
	data, err := json.Marshal(items)
	harness.Check(t, err)
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	harness.Check(t, decoder.Decode(&v))
	return v
}

func anObject(ids ...string) string {
	text := "<p:object>"
	for _, id := range ids {
		text += "<p:objectIdentifier><p:objectIdentifierValue>\n " + id + "\n</p:objectIdentifierValue></p:objectIdentifier>"
	}
	return text + "</p:object>"
}

func anEvent(name, at, outcome, more string) string {
	return fmt.Sprintf(`<p:event><p:eventType>%s</p:eventType><p:eventDateTime>%s</p:eventDateTime>%s`+
		`<p:eventOutcomeInformation><p:eventOutcome>%s</p:eventOutcome></p:eventOutcomeInformation></p:event>`, name, at, more, outcome)
}

func about(id string) string {
	return "<p:linkingObjectIdentifier><p:linkingObjectIdentifierValue>" + id + "</p:linkingObjectIdentifierValue></p:linkingObjectIdentifier>"
}

func version2(body string) string {
	return `<p:premis xmlns:p="info:lc/xmlns/premis-v2" version="2.2">` + body + `</p:premis>`
}

func summary(source string, o Options) string {
	items, err := Read(strings.NewReader(source), o)
	if err != nil {
		return err.Error()
	}
	var words []string
	for _, it := range items {
		words = append(words, it.ID+":")
		for _, e := range it.Events {
			words = append(words, fmt.Sprint(e.Event, "/", e.Outcome, "/", e.Time.Format("15:04"), string(e.Details)))
		}
	}
	return strings.Join(words, " ")
}

const six = "2030-01-31T06:00:00Z"

func TestDocumentsOfOtherSystems(t *testing.T) {
	options := Options{Outcomes: map[string]string{"none": "success", "WARNING": "failure"}, Zone: time.FixedZone("", 3600)}
	for body, want := range map[string]string{
		anObject("a") + anEvent("late", "2030-01-31T09:00:00.440+0100", "Pass", "") + anEvent("early", "20300131T010000-0500", "FAIL", ""):       "a: early/failure/06:00 late/success/08:00",
		anObject("a") + anEvent("e", "2030-01-31 07:00:00", "", "<p:eventDetail> blå </p:eventDetail>"):                                          `a: e/success/06:00"blå"`,
		anObject("a") + anEvent("e", "2030-01-30/2030-01-31T06:00Z", "warning", ""):                                                              "a: e/failure/06:00",
		anEvent("e", six, "http://example.org/outcomes/#success", about("alias")+about("a")+about("c")) + anObject("a", "alias") + anObject("b"): "a: e/success/06:00 b: c: e/success/06:00",
		"<amdSec>" + anObject("a") + "</amdSec><amdSec>" + anObject("b") + anEvent("e", six, "ok", "") + "</amdSec>":                             "a: b: e/success/06:00",
	} {
		harness.Equal(t, summary(version2(body), options), want)
	}
}

func TestEncodings(t *testing.T) {
	for label, e := range map[string]encoding.Encoding{
		"utf-8": unicode.UTF8BOM, "UTF-16": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "ISO-8859-1": charmap.ISO8859_1,
	} {
		source, err := e.NewEncoder().String(`<?xml version="1.0" encoding="` + label + `"?>` + "\r\n" + version2(anObject("Ærø")))
		harness.Check(t, err)
		harness.Equal(t, summary(source, Options{}), "Ærø:")
	}
}

func TestWhatIsInDoubtIsRefused(t *testing.T) {
	for source, want := range map[string]string{
		"":                           "no PREMIS object or event",
		`<object xmlns="urn:html"/>`: "no PREMIS object or event",
		"<premis>\n<object>":         "2: malformed XML",
		version2(anObject("\xe6")):   "not UTF-8",
		version2(anObject("")):       "the identifier of the object: must not be empty",
		`<!DOCTYPE p [<!ENTITY e SYSTEM "secret.txt">]>` + version2(anObject("&e;")): "invalid character entity",
		version2(anObject("a") + anEvent("e", six, "warning", "")):                   `3: the outcome of the event is "warning"; say what that means, with --outcome`,
		version2(anObject("a") + anEvent("e", "2030-01-31", "ok", "")):               "has no zone",
		version2(anObject("a") + anEvent("e", "01/02/2030", "ok", "")):               `the time "01/02/2030" is not of the form`,
		version2(anObject("a") + anEvent("", six, "ok", "")):                         "eventType: must not be empty",
		version2(anObject("a") + anObject("b") + anEvent("e", six, "ok", "")):        "which object it is about",
	} {
		if got := summary(source, Options{}); !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", source, got, want)
		}
	}
}
