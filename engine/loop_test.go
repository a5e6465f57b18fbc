package engine_test

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

func TestALoopIsCutAfterItsRoundsHoweverOftenAnEventFiresTheRule(t *testing.T) {
	var guard engine.LoopGuard
	twice := []engine.Action{{Type: "publish", Rule: "echo"}, {Type: "publish", Rule: "echo"}}
	cause := engine.Cause{Location: "home", Correlator: "first"}
	const rounds = 3
	for round := range rounds + 2 {
		for _, verdict := range guard.Judge(cause, twice, rounds) {
			if refused := verdict.Refusal != ""; refused != (round > rounds) || strings.Join(verdict.Trail, " ") != "home#echo" {
				t.Fatalf("round %d: %+v", round, verdict)
			}
			cause.Trail = verdict.Trail
		}
	}
	cause.Correlator = "second"
	if verdict := guard.Judge(cause, twice, rounds)[0]; verdict.Refusal != "" {
		t.Errorf("another correlator: %+v", verdict)
	}
}

func TestAnEchoedCorrelatorIsCountedForEachEntityAndLife(t *testing.T) {
	var guard engine.LoopGuard
	first, second := make(chan struct{}), make(chan struct{})
	for i, step := range []struct {
		correlator, entity string
		life               chan struct{}
		repeats            int
	}{
		{"c", "a", first, 0}, {"c", "b", first, 0}, {"c; cbnotif=1", "a", first, 1}, {"c", "a", second, 0},
	} {
		cause := engine.Cause{Location: "home", Correlator: step.correlator, Echoed: true, Life: step.life}
		verdict := guard.Judge(cause, []engine.Action{{Type: "update", Rule: "r", Entity: step.entity}}, 1)[0]
		if verdict.Repeats != step.repeats || verdict.Refusal != "" {
			t.Errorf("step %d: %+v", i, verdict)
		}
	}
}
