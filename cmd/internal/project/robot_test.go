package project

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const aRobot = "kind: robot\nname: r\nevent: e\ntrigger: {future: [e]}\n"

func TestTheFaultsOfARobotHaveTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"kind: robot":                              "p/a.yaml:1: a robot needs a name",
		aRobot:                                     "p/a.yaml:1: robot r: work: is required",
		aRobot + "works: {}":                       `p/a.yaml:5: a robot has no field "works"`,
		aRobot + "work: {code: a}\ntimeout: 30":    "p/a.yaml:6: robot r: timeout: must be a duration",
		aRobot + "work: {script: bad.js}":          "p/bad.js:2: robot r: work.code: SyntaxError",
		aRobot + "work: {script: ../out.js}":       "p/a.yaml:5: the script ../out.js is outside",
		aRobot + "work: {command: ls, dir: [a]}":   "p/a.yaml:5: robot r: work.dir: must be a string",
		aRobot + "work: {code: a}\n---\n" + aRobot: "p/a.yaml:8: there is a robot r already, at p/a.yaml:2",
		"kind: robot\nname: r\nevent: e\ntrigger: {success: [d]}\nwork: {code: a}": "p/a.yaml:4: robot r: trigger: would match the same item for ever",
	} {
		if _, err := (folder{"a.yaml": text, "bad.js": "1\n)"}).load(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestRobotsAreApplied(t *testing.T) {
	n := harness.Start(t, "")
	target, err := remote.Find(remote.Settings{URL: n.URL, Token: harness.Token})
	harness.Check(t, err)
	conn, err := remote.Dial(t.Context(), target)
	harness.Check(t, err)
	defer conn.Close()
	apply := func(work string, o Options) []Change {
		t.Helper()
		p, err := folder{"sub/a.yaml": aRobot + "work: " + work, "sub/step.sh": "", "sub/step.js": "1"}.load()
		harness.Check(t, err)
		changes, err := p.Apply(t.Context(), &remote.Caller{Transport: conn}, o)
		harness.Check(t, err)
		return changes
	}
	harness.Equal(t, apply("{code: a}", Options{DryRun: true})[0], Change{Of: "robot/r", Kind: "robot", Change: Add})
	harness.Equal(t, n.Try("robot/r", "describe", "").OK(), false)

	here, err := os.Getwd()
	harness.Check(t, err)
	for work, want := range map[string]string{
		"{script: step.js}":          `{"code":"1"}`,
		"{command: [sh, step.sh]}":   `{"command":["sh","step.sh"],"dir":"HERE/p/sub"}`,
		"{command: ./step.sh -v}":    `{"command":"./step.sh -v","dir":"HERE/p/sub"}`,
		"{command: ls, dir: ..}":     `{"command":"ls","dir":"HERE/p"}`,
		"{command: ls, dir: /srv}":   `{"command":"ls","dir":"/srv"}`,
		"{command: [ffmpeg, -i, .]}": `{"command":["ffmpeg","-i","."]}`,
	} {
		harness.Equal(t, len(apply(work, Options{}))+len(apply(work, Options{})), 1)
		quoted, _ := json.Marshal(here)
		harness.Equal(t, n.Call("robot/r", "describe", "").Get("robot", "work"), strings.ReplaceAll(want, "HERE", strings.Trim(string(quoted), `"`)))
	}
}
