package project

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// spy is a cluster that holds nothing, and keeps the params of the last aktor.
type spy map[string]any

func (s spy) Call(_ context.Context, _, name string, params, _ any) error {
	if name != "aktor_define" {
		return nil
	}
	data, _ := json.Marshal(params)
	return json.Unmarshal(data, &s)
}

func TestAnEditedProgramIsRestartedOnce(t *testing.T) {
	version := func(program string) *Project {
		p, err := folder{"a.py": program, "a.yaml": "{kind: aktor, id: a, script: a.py, interpreter: python3}"}.load()
		harness.Check(t, err)
		return p
	}
	old, edited := version("1"), version("1 + 1")
	for want, earlier := range [][]*Project{{old, edited}, {old}} {
		changes, err := edited.Apply(t.Context(), make(spy), Options{Source: "node", Earlier: earlier})
		harness.Check(t, err)
		harness.Equal(t, len(changes), want)
	}
}

func TestThePathsOfAnAktorStartAtItsDocument(t *testing.T) {
	here, err := os.Getwd()
	harness.Check(t, err)
	for written, want := range map[string]string{"python3": "python3", "venv/bin/python": filepath.Join(here, "p/sub/venv/bin/python")} {
		p, err := folder{"sub/a.py": "", "sub/a.yaml": "{kind: aktor, id: a, script: a.py, cwd: .., interpreter: " + written + "}"}.load()
		harness.Check(t, err)
		sent := make(spy)
		_, err = p.Apply(t.Context(), sent, Options{})
		harness.Check(t, err)
		harness.Equal[any](t, sent["interpreter"], want)
		harness.Equal[any](t, sent["cwd"], filepath.Join(here, "p"))
	}
}
