package envelope

import (
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func FuzzSealWritesWhatMarshalWould(f *testing.F) {
	for _, params := range []string{`{}`, ` {"a": [1, "\u00e9<\ud800"], "a": 1e400} `, "{\"\xff\": 1}", `{"a"}`, `{} {}`} {
		f.Add("a\"\xff\u2028", params)
	}
	f.Fuzz(func(t *testing.T, text, params string) {
		if jsontext.Value(params).Kind() != '{' {
			return
		}
		h := Header{From: text, ID: text + "1", Correlator: text + "2", Timestamp: int64(len(text))}
		want, wantErr := json.Marshal(struct {
			Header Header         `json:"header"`
			Params jsontext.Value `json:"params"`
		}{h, jsontext.Value(params)}, jsonopt.Lenient)
		if got, err := Seal(h, []byte(params)); (err == nil) != (wantErr == nil) || err == nil && string(got) != string(want) {
			t.Errorf("got %s, %v; want %s, %v", got, err, want, wantErr)
		}
	})
}

func FuzzNoTopicIsBothPlainAndSomebodys(f *testing.F) {
	for _, t := range []string{"a/:request/b/c", "a/b/:response", "a/:event/b", "$events/b", "a/:event/:response", "/:request/a", "a:b"} {
		f.Add(t)
	}
	f.Fuzz(func(t *testing.T, topic string) {
		kind, address, name := ParseTopic(topic)
		rebuilt := map[TopicKind]string{RequestTopic: address + requestLevel + name, ResponseTopic: address + responseLevel, EventTopic: address + eventLevel + name}
		if again, reserved := rebuilt[kind]; reserved && again != topic {
			t.Errorf("it reads as %q", again)
		}
		stranger := Caller{ID: address + "x", Role: Operator, Topics: Grant{"#"}}
		if kind != Plain && stranger.MayPublish(topic) == nil || (kind == RequestTopic || kind == ResponseTopic) && stranger.MayRead(topic) {
			t.Error("a stranger has rights to it")
		}
	})
}
