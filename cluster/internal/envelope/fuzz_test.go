package envelope

import "testing"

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
