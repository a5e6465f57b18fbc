package jsonopt_test

import (
	standard "encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

type record struct {
	Name    string
	List    []string            `json:"list"`
	Labels  map[string]int      `json:"labels"`
	Count   int                 `json:"count,omitempty"`
	Timeout time.Duration       `json:"timeout"`
	Raw     standard.RawMessage `json:"raw,omitempty"`
}

func TestClassicWritesWhatTheStandardLibraryDoes(t *testing.T) {
	for _, r := range []record{
		{},
		{Name: "<a> & \u2028", List: []string{}, Labels: map[string]int{"c": 1, "a": 2, "b": 3}, Timeout: time.Second},
		{Raw: []byte(`{"a": "\u0041<", "a": 1.50}`)},
		{Raw: []byte(`{}`)},
	} {
		want, _ := standard.Marshal(r)
		if got, err := json.Marshal(r, jsonopt.Classic); err != nil || string(got) != string(want) {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestClassicReadsWhatTheStandardLibraryDoes(t *testing.T) {
	for _, text := range []string{
		`{"name": "a", "COUNT": 1, "time_out": 2}`, `{"name": "a", "name": "b", "timeout": 5}`, "{\"name\": \"\xff\"}",
		`{"count": "one", "name": "a"}`, `{"name": "a"} {`, `{"raw": null, "list": null}`,
	} {
		var got, want record
		err, wantErr := json.Unmarshal([]byte(text), &got, jsonopt.Classic), standard.Unmarshal([]byte(text), &want)
		if !reflect.DeepEqual(got, want) || (err == nil) != (wantErr == nil) {
			t.Errorf("%s:\ngot  %+v, %v\nwant %+v, %v", text, got, err, want, wantErr)
		}
	}
}

func TestLenientPassesOnWhatDevicesSend(t *testing.T) {
	var read map[string]string
	if err := json.Unmarshal([]byte("{\"c\": \"\", \"b\": \"\xff\", \"a\": \"1\", \"a\": \"2\"}"), &read, jsonopt.Lenient); err != nil {
		t.Fatal(err)
	}
	if got, err := json.Marshal(read, jsonopt.Lenient); err != nil || string(got) != "{\"a\":\"2\",\"b\":\"\ufffd\",\"c\":\"\"}" {
		t.Errorf("got %s, %v", got, err)
	}
}
