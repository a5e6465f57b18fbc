package project

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/troupe-run/troupe/internal/harness"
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
