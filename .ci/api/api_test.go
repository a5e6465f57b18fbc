package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const turn = `type Turn struct{ Name string; Next *Step; count int }
type Step struct{ Size int }
func (*Turn) After(func()) {}
`

// checkout loads a module whose package cluster aliases a type of an internal package.
func checkout(t *testing.T, internal, declarations, more string) *module {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":                             "module example.com/m\ngo 1.26\n",
		"internal/" + internal + "/types.go": "package " + internal + "\n" + declarations,
		"cluster/cluster.go":                 "package cluster\nimport in \"example.com/m/internal/" + internal + "\"\ntype Turn = in.Turn\n" + more,
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	m, err := loadModule(dir)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestChangesBehindAnAlias(t *testing.T) {
	released := t.TempDir()
	if err := checkout(t, "host", turn, "").store(released); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ name, internal, old, new, more, want string }{
		{name: "a move to another package", internal: "kv"},
		{name: "a private field is changed", internal: "host", old: "count int", new: "total uint"},
		{name: "a method is removed", internal: "host", old: "After", new: "after", want: "After: removed"},
		{name: "a method is removed in a move", internal: "kv", old: "After", new: "after", want: "After: removed"},
		{name: "a field is removed", internal: "host", old: "Name", new: "name", want: "Name: removed"},
		{name: "a field of a field is changed", internal: "host", old: "Size int", new: "Size uint", want: "Size: changed"},
		{name: "it can no longer be compared", internal: "host", old: "count int", new: "count []int", want: "comparable"},
		{name: "a field is added", internal: "host", old: "count", new: "Count", want: "nothing new"},
		{name: "a function is added", internal: "host", more: "func New() {}", want: "nothing new"},
	} {
		t.Run(c.name, func(t *testing.T) {
			problems, err := checkout(t, c.internal, strings.Replace(turn, c.old, c.new, 1), c.more).compare(released, closed)
			got := strings.Join(problems, "\n")
			if err != nil || !strings.Contains(got, c.want) || c.want == "" && got != "" {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
		})
	}
}
