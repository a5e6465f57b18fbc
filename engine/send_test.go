package engine_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

const reading = `{"id":"7","type":"12","n":4.5,"digits":"42","word":"on","quote":"a\"b","o":{"k":[1]},"none":null,"ms":"1548843229832",
	"two":"a@x.example; B <b@x.example>","list":["111","222"],"sly":"x@y.example>, <z@y.example","line":"a\r\nBcc: z@y.example","tag":"<b>"}`

// sends checks that the JSON of what an action sends, or else its error, has a text.
func sends(t *testing.T, action, want string) {
	t.Helper()
	s := newSite(t, engine.Options{})
	got := fmt.Sprint(s.tryRule("r", `{"when":{},"action":`+action+`}`), s.ingest(reading).Failures)
	if s.sent != nil {
		var text strings.Builder
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(s.sent); err != nil {
			t.Fatal(err)
		}
		got = text.String()
	}
	if !strings.Contains(got, want) {
		t.Errorf("%s\n got %s\nwant %s", action, got, want)
	}
}

func TestAnyActionThatIsSent(t *testing.T) {
	const emit = `{"type":"emit","parameters":{"type":"t"},"interval":`
	for action, want := range map[string]string{
		emit + `"30e3"}`:                `"entity":"7","interval":30000`,
		emit + `1500}`:                  `"interval":1500`,
		emit + `"2m"}`:                  `"interval":120000`,
		emit + `-1}`:                    `action.interval: is -1`,
		emit + `"soon"}`:                `action.interval: is "soon"`,
		emit + `"NaN"}`:                 `action.interval: is "NaN"`,
		`{"code":"1","interval":5}`:     `only for actions with a "type"`,
		emit + `1,"name":"mine"}`:       `"interval":1,`,
		emit + `1,"template":"x"}`:      `action.template: is only for post, email and sms`,
		`{"type":"sms","intervall":5}`:  `did you mean "interval"`,
		`{"type":"post","templte":"x"}`: `did you mean "template"`,
		`{"type":"twitter"}`:            `use a "post" action`,
		`{"type":"email"}`:              `action.parameters: is required`,
		`{"type":"sms","template":"x"}`: `action.parameters: is required`,
	} {
		sends(t, action, want)
	}
}

func TestPerseosPost(t *testing.T) {
	for rest, want := range map[string]string{
		`"parameters":{"url":"hook:81/${id}"}`:                                                      `"target":"http://hook:81/7"`,
		`"parameters":{"url":"http://h/","qs":{"${word}":"${n}"},"headers":{"X-${word}-n":"${n}"}}`: `"target":"http://h/?on=4.5","name":"POST","headers":{"Content-Type":"application/json","X-On-N":"4.5"}`,
		`"parameters":{"url":"http://h/","headers":{"X-${line}":"1"}}`:                              `no valid name for a header`,
		`"template":"text","parameters":{"url":"http://h/","json":[1]}`:                             `"body":"[1]"`,
		`"template":"text","parameters":{"url":"http://h/","body":"other"}`:                         `cannot be given together`,
		`"template":"{\"a\":${digits},\"b\":${word}}","parameters":{"url":"http://h/"}`:             `{\"a\":42,\"b\":\"on\"}`,
		`"parameters":{"url":"http://h/","body":"{\"a\":${digits}}"}`:                               `{\"a\":\"42\"}`,
	} {
		sends(t, `{"type":"post",`+rest+`}`, want)
	}
}

func TestEmail(t *testing.T) {
	for parameters, want := range map[string]string{
		`"to":"a@x.example; \"Doe, J\" <${word}@x.example>,"`:     `"to":["<a@x.example>","\"Doe, J\" <on@x.example>"]`,
		`"to":["a@x.example"],"bcc":"${two}"`:                     `"bcc":["<a@x.example>","\"B\" <b@x.example>"]`,
		`"to":"${sly} <a@x.example>"`:                             `"to":["\"x@y.example>, <z@y.example\" <a@x.example>"]`,
		`"to":"Ops <${sly}>"`:                                     `is no mail address`,
		`"to":"${two}.org"`:                                       `is no mail address`,
		`"to":"${line}"`:                                          `is no mail address`,
		`"to":"${none}"`:                                          `"null" is no mail address`,
		`"to":""`:                                                 `from 1 to 100 recipients, and this one has 0`,
		`"to":"` + strings.Repeat("a@x.example,", 101) + `"`:      `this one has 101`,
		`"to":"a@x.example","from":"${two}"`:                      `from one address, not 2`,
		`"to":"a@x.example","subject":"${line}"`:                  `"Subject":"a  Bcc: z@y.example"`,
		`"to":"a@x.example","body":"${tag}x</"`:                   `text/plain; charset=utf-8","Subject":""},"body":"<b>x</"`,
		`"to":"a@x.example","body":"<p>${tag}</p>"`:               `text/html; charset=utf-8","Subject":""},"body":"<p>&lt;b&gt;</p>"`,
		`"to":"a@x.example","smtp":{"port":25}`:                   `smtp.host: is required`,
		`"to":"a@x.example","smtp":{"host":"h","port":"${word}"}`: `the port of the server is "on"`,
		`"to":"a@x.example","smtp":{"host":"h","port":"${digits}","secure":true,"auth":{"user":"u","pass":"p"},"tls":{"rejectUnauthorized":false}}`: `{"host":"h","port":42,"user":"u","password":"p","tls":"implicit","insecure":true}`,
	} {
		sends(t, `{"type":"email","parameters":{`+parameters+`}}`, want)
	}
}

func TestABrokenSecretIsNotQuoted(t *testing.T) {
	err := newSite(t, engine.Options{}).tryRule("r", `{"when":{},"action":{"type":"email","parameters":{"to":"a@x.example","smtp":{"host":"h","auth":{"pass":"hunter2${"}}}}}`)
	wantError(t, err, "smtp.auth.pass")
	equal(t, strings.Contains(err.Error(), "hunter2"), false)
}

func TestEachNumberGetsAnSMS(t *testing.T) {
	for parameters, want := range map[string]string{
		`"to":"111 222,333; 444"`:              "[111 222 333 444]",
		`"to":"${list}"`:                       "[111 222]",
		`"to":[111, "${digits}0"]`:             "[111 420]",
		`"to":"+34 600 11 22 33, +341 +342"`:   "[+34600112233 +341 +342]",
		`"to":"600 11 22 33","smpp":{}`:        "[600112233]",
		`"to":"600112233 600112234","smpp":{}`: "[600112233 600112234]",
	} {
		s := newSite(t, engine.Options{})
		s.rule("r", `{"when":{},"actions":["1",{"type":"sms","template":"x","parameters":{`+parameters+`}}]}`)
		s.ingest(reading)
		var numbers []string
		for i, a := range s.sent {
			numbers = append(numbers, a.Target)
			equal(t, [2]int{a.Index, a.Part}, [2]int{1, i})
		}
		equal(t, fmt.Sprint(numbers), want)
	}
	for parameters, want := range map[string]string{
		`"to":"111 ${word}"`:                          `"on" is no phone number`,
		`"to":"111","smpp":{"port":1}`:                `smpp.host: is required`,
		`"to":"111","smpp":{"from":"${word}"}`:        `"name":"smpp","headers":{"From":"on"},"body":"a\"b"}`,
		`"to":"111","sms":{"URL":"http://h/${line}"}`: `"name":"gateway","body":"a\"b","server":{"host":"http://h/a%0D%0ABcc`,
	} {
		sends(t, `{"type":"sms","template":"${quote}","parameters":{`+parameters+`}}`, want)
	}
}

func TestAttributesTakeTheirType(t *testing.T) {
	for _, c := range [][3]string{
		{"Text", `"${digits}"`, `"42"`}, {"Text", `"${n}"`, `"4.5"`}, {"Text", `true`, `"true"`}, {"Text", `"${none}"`, `null`},
		{"Number", `"${digits}"`, `42`}, {"Number", `"007"`, `7`}, {"Number", `"18446744073709551615"`, `18446744073709551615`},
		{"Number", `"${missing}"`, `null`}, {"boolean", `"TRUE"`, `true`}, {"None", `"x"`, `null`},
		{"DateTime", `"${ms}"`, `"2019-01-30T10:13:49.832Z"`}, {"DateTime", `"2030-01-01T01:00:00+01:00"`, `"2030-01-01T00:00:00.000Z"`},
		{"Other", `"${o}"`, `{"k":[1]}`}, {"Other", `"${digits}"`, `42`}, {"Other", `"007"`, `"007"`}, {"Other", `"null"`, `null`},
		{"Other", `"is ${quote}"`, `"is a\"b"`}, {"Other", `["${digits}",false]`, `["42",false]`},
		{"geo:json", `"{\"at\":[${digits},${n}],\"by\":\"${quote}\"}"`, `{"at":[42,4.5],"by":"a\"b"}`},
	} {
		attribute := fmt.Sprintf(`{"name":"a","type":%q,"value":`, c[0])
		sends(t, `{"type":"update","parameters":{"attributes":[`+attribute+c[1]+`}]}}`, attribute+c[2]+`}`)
	}
}

func TestUpdate(t *testing.T) {
	for parameters, want := range map[string]string{
		`"name":"${word}","value":"1","attrType":"Text"`:        `"name":"append","body":"","update":{"id":"7","type":"12","attributes":[{"name":"on","type":"Text","value":"1"}]}`,
		`"id":"${id}_b","type":"${none}","actionType":"DELETE"`: `"name":"delete","body":"","update":{"id":"7_b","attributes"`,
		`"attributes":[{"name":"a","metadata":{"m":"${n}"}}]`:   `"value":null,"metadata":{"m":4.5}`,
		`"id":"${missing}"`:                                 `${missing}: has no value`,
		`"name":"type"`:                                     `cannot name an attribute`,
		`"attributes":[{"name":"id"}]`:                      `attributes[0].name: "id" and "type"`,
		`"name":"a","value":"${word}","attrType":"Number"`:  `attribute "a": "on" is no number`,
		`"name":"a","value":"${word}","attrType":"Boolean"`: `neither true nor false`,
		`"actionType":"merge"`:                              `actionType: is "merge"`,
		`"version":3`:                                       `it must be 2 or "ld"`,
		`"trust":"t","externalCBUrl":"http://h"`:            `only to its own broker`,
		`"filter":{"q":"a==${word};b=='${n}'","limit":1}`:   `"filter":{"q":"a==on;b=='4.5'"}`,
		`"filter":{"idPattern":"^${n}","id":["a","b"]}`:     `"filter":{"id":"a,b","idPattern":"^4\\.5"}`,
		`"filter":{"q":"a==${two}"}`:                        `would change the query`,
		`"filter":{"type":""}`:                              `would select every entity`,
		`"filter":{"typ":"Lamp"}`:                           `filter.typ: is no parameter`,
	} {
		sends(t, `{"type":"update","parameters":{`+parameters+`}}`, want)
	}
}
