package engine

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
)

func robotWith(fields string) (*Robot, error) {
	return ParseRobot([]byte(`{"event": "e", "trigger": {"future": ["e"]}, "work": {"code": "1"}, ` + fields + `}`))
}

func TestParseRobotNamesTheFault(t *testing.T) {
	for fields, want := range map[string]string{
		`"event": null`:                                   "event: is required",
		`"event": "a\nb"`:                                 "event: \"a\\nb\" must be UTF-8 text without control",
		`"trigger": {"success": ["a"]}`:                   `trigger: would match the same item for ever; add "e" to "future"`,
		`"trigger": {"failure": ["e"]}`:                   "for ever",
		`"trigger": {"future": "e", "success": ["e"]}`:    `trigger: can never match, with "e" in both "success" and "future"`,
		`"trigger": {"old": "e", "sucess": ["a"]}`:        `trigger: has no field "sucess"`,
		`"trigger": {"old": ["e", 1]}`:                    "trigger.old[1]: must be a string",
		`"work": {}`:                                      `work: needs one of`,
		`"work": {"code": "1", "command": "ls"}`:          `work: has no field "command"`,
		`"work": {"code": "\n} {"}`:                       "work.code: SyntaxError",
		`"work": {"code": "{outcome: 'failure'}"}`:        "work.code: JavaScript takes",
		`"work": {"code": "var n;\n{data: {n}}"}`:         "put the result in parentheses",
		`"work": {"command": []}`:                         "work.command: must name a program",
		`"work": {"command": "ls", "env": {"A=": ""}}`:    "work.env:",
		`"work": {"request": {"name": "go"}}`:             "work.request.address: is required",
		`"work": {"request": {"address":"a","name":"#"}}`: "work.request.name:",
		`"concurrency": 0`:                                "concurrency: must be a whole number from 1",
		`"batch": 1e9`:                                    "batch: may be at most 10000",
		`"retries": 1.5`:                                  "retries: must be a whole number",
		`"timeout": 30`:                                   `timeout: must be a duration such as "30s"`,
		`"poll": "-1s"`:                                   "poll: must be a duration",
	} {
		if _, err := robotWith(fields); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", fields, err, want)
		}
	}
}

const anItem = `{"id": "a", "types": ["scan"], "data": {"n": 1, "serial": 18446744073709551615, "tags": ["x"]}, "events": []}`

func TestRobotScripts(t *testing.T) {
	e := New(Options{})
	for code, want := range map[string]string{
		`var unused = 1`:                                           `{"outcome":"success"}`,
		`item.id + item.data.n // a comment`:                       `{"outcome":"success","details":"a1"}`,
		`({pages: 3})`:                                             `{"outcome":"success","details":{"pages":3}}`,
		`({outcome: "failure", details: "torn"})`:                  `{"outcome":"failure","details":"torn"}`,
		`item.data.tags.push("y"); delete item.data.n; null`:       `{"outcome":"success","data":{"n":null,"tags":["x","y"]}}`,
		`item.data.a = item.data.b = 1; ({data: {b: 2}})`:          `{"outcome":"success","data":{"a":1,"b":2}}`,
		`item.types.pop(); Env.out(7)`:                             `{"outcome":"success","details":7,"types":[]}`,
		`({items: [{id: 7, types: "page"}, {id: "b", data: {}}]})`: `{"outcome":"success","items":[{"id":"7","types":["page"]},{"id":"b","data":{}}]}`,
		"\nthrow new Error('torn')":                                "Error: torn (line 2)",
		`let {data: d} = item, {data: e} = item; "{data:" + e.n`:   `{"outcome":"success","details":"{data:1"}`,
		`({outcome: "ok"})`:                                        `result.outcome: must be "success" or "failure"`,
		`({items: [{}]})`:                                          "result.items[0].id: is required",
		`item.data = 5`:                                            "item.data: must be an object, not a number",
		`"x".repeat(9 << 20)`:                                      "the result is larger than 8388608 bytes",
	} {
		quoted, _ := json.Marshal(code)
		robot, err := robotWith(`"work": {"code": ` + string(quoted) + `}`)
		if err != nil {
			t.Fatal(err)
		}
		result, err := e.RunRobot(t.Context(), "r", robot, []byte(anItem))
		got, _ := json.Marshal(result)
		if err != nil {
			got = []byte(err.Error())
		}
		if string(got) != want {
			t.Errorf("%s:\n got %s\nwant %s", code, got, want)
		}
	}
}

func TestRobotOutput(t *testing.T) {
	const refused = "is not one JSON object"
	for output, want := range map[string]string{
		"":                                    `{"outcome":"success"}`,
		"42":                                  `{"outcome":"success","details":"42"}`,
		"{a} is read":                         `{"outcome":"success","details":"{a} is read"}`,
		"[\n{\"data\": 1}]":                   `{"outcome":"success","details":"[\n{\"data\": 1}]"}`,
		"\ufeff{\"outcome\": \"failure\"}":    `{"outcome":"failure"}`,
		"reading\n{\"outcome\": \"failure\"}": refused,
		`{'outcome': 'failure'}`:              refused,
		"{\n  \"data\": {\"n\": 1},\n}":       refused,
	} {
		result, err := New(Options{}).ReadRobotOutput(output)
		got, _ := json.Marshal(result)
		if err != nil {
			got = []byte(err.Error())
		}
		if !strings.Contains(string(got), want) {
			t.Errorf("%q:\n got %s\nwant %s", output, got, want)
		}
	}
}

func TestPlaceholdersThatNoItemCouldFillAreRefused(t *testing.T) {
	for request, want := range map[string]string{
		`"address": "a", "params": {"a": [{"b": "#${item.id}${itme.id}"}]}`: "work.request.params: ${itme.id} can never have a value",
		`"address": "a", "params": {"${id}": 1}`:                            "${id} can never",
		`"address": "a", "params": {"a": "${items.id}"}`:                    "${items.id} can never",
		`"address": "a", "params": {"a": "${item.path}"}`:                   "its fields are id, types, data,",
		`"address": "a/${item.id}"`:                                         "work.request.address: cannot have a placeholder",
		`"address": "a", "name": "${item.id}"`:                              "work.request.name: cannot have a placeholder",
	} {
		if _, err := robotWith(`"work": {"request": {` + request + `}}`); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", request, err, want)
		}
	}
}

func TestRobotParams(t *testing.T) {
	for request, want := range map[string]string{
		`"ocr"`: `{"item":{"data":{"n":1},"id":"a\"b"}}`,
		`{"address": "ocr", "params": {"a": "${ item.data__n }", "b": "${ item.data.none? }"}}`: `{"a":1,"b":null}`,
		`{"address": "ocr", "params": {"a": "${item}"}}`:                                        `{"a":{"data":{"n":1},"id":"a\"b"}}`,
		`{"address": "ocr", "params": {"a": "$${item} $${x}"}}`:                                 `{"a":"${item} ${x}","item":{"data":{"n":1},"id":"a\"b"}}`,
		`{"address": "ocr", "params": {"dpi": 300}}`:                                            `{"dpi":300,"item":{"data":{"n":1},"id":"a\"b"}}`,
		`{"address": "ocr", "params": {"n": "${item.data.n}", "of": "#${item.id}"}}`:            `{"n":1,"of":"#a\"b"}`,
	} {
		robot, err := robotWith(`"work": {"request": ` + request + `}`)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := New(Options{}).RobotParams(t.Context(), "r", robot.Request, []byte(`{"id": "a\"b", "data": {"n": 1}}`)); string(got) != want {
			t.Errorf("%s:\n got %s, %v\nwant %s", request, got, err, want)
		}
	}
}

func TestOnlyDeepDetailsAreTooLarge(t *testing.T) {
	for details, tooLarge := range map[string]bool{`[[[1]]]`: true, `[1,`: false} {
		if _, err := New(Options{Limits: Limits{Depth: 2}}).ItemDetails([]byte(details)); err == nil || errors.Is(err, ErrTooLarge) != tooLarge {
			t.Errorf("%s gave %v; want an error, and ErrTooLarge to be %t", details, err, tooLarge)
		}
	}
}
