package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const chime = `name: chime
version: 1.0.0
consumes: [door_opened]
aktor: {script: main.js}
config: {required: [volume]}
rules:
  note: {when: {params: "?p"}, action: {script: rules/note.js}}
`

// chimeFolder has a file that takes several parts, and is no text.
func chimeFolder(t *testing.T, manifest, script string) string {
	dir := filepath.Join(t.TempDir(), "chime")
	for name, text := range map[string]string{
		"behaviour.yaml": manifest, "main.js": script, "rules/note.js": "p", "data/settings.json": "{}", "empty": "",
		"sound.raw": strings.Repeat("\xff\x00", 1<<20+5), ".git/config": "x", "__pycache__/x.pyc": "x",
	} {
		harness.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		harness.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return dir
}

const listens = `aktor.onEvent("door_opened", () => aktor.emit("chimed"))`

func TestBehaviourCommands(t *testing.T) {
	n := harness.Start(t, "")
	sh, dir := at(t, n.URL), chimeFolder(t, chime, listens)
	matches(t, sh.ok("behaviour", "list"), "the repository is empty")
	sh.fails("has no manifest", "behaviour", "publish", t.TempDir())
	sh.fails("main.js:1: Unexpected", "behaviour", "publish", chimeFolder(t, chime, "1 1"))
	sh.fails(`behaviour.yaml:2: version is "1.0"`, "behaviour", "publish", chimeFolder(t, strings.Replace(chime, "1.0.0", "1.0", 1), listens))
	sh.fails("behaviour.yaml:8: prefer is not known", "behaviour", "publish", chimeFolder(t, chime+"prefer: []", listens))
	harness.Equal(t, sh.ok("behaviour", "publish", dir), "chime 1.0.0 is published, with 5 files")
	harness.Equal(t, sh.ok("apply", filepath.Dir(dir)), "no changes")
	sh.fails("give this a higher version", "behaviour", "publish", chimeFolder(t, chime, listens+";"))

	sh.fails("needs volume in its config", "behaviour", "install", "chime")
	matches(t, sh.ok("behaviour", "configure", "chime", `{"volume": 7}`), "^chime 1.0.0 is installed on ")
	matches(t, sh.ok("behaviour", "list"), `chime +1.0.0 +door_opened +\S+ +online +-$`)
	matches(t, sh.ok("behaviour", "auctions", "chime"), `chime +1.0.0 +- +\S+ +-?\d+ +won$`)
	sounds, _ := filepath.Glob(filepath.Join(n.Config.Data, "behaviours", "*", "sound.raw"))
	sound, err := os.ReadFile(strings.Join(sounds, ""))
	harness.Check(t, err)
	harness.Equal(t, string(sound) == strings.Repeat("\xff\x00", 1<<20+5), true)

	sh.fails("uninstall it first", "behaviour", "unpublish", "chime")
	harness.Equal(t, sh.ok("behaviour", "uninstall", "chime"), "chime is not installed")
	matches(t, sh.ok("behaviour", "blacklist"), `door_opened +UNINSTALLED +\d+s +0 +chime 1.0.0 was uninstalled$`)
	sh.ok("behaviour", "blacklist", "forget", "door_opened")
	matches(t, sh.ok("behaviour", "blacklist", "--json"), `"blacklist":\[\]`)
	sh.ok("behaviour", "unpublish", "chime")
	harness.Equal(t, sh.ok("apply", filepath.Dir(dir)), "behaviour/chime: add version 1.0.0\n1 change made")
}

func TestAnIndexThatTheCommandWritesIsOneThatANodeReads(t *testing.T) {
	site := t.TempDir()
	shell{t: t}.ok("behaviour", "index", chimeFolder(t, strings.Replace(chime, "required: [volume]", "", 1), listens), "--out", site)
	server := httptest.NewServer(http.FileServer(http.Dir(site)))
	defer server.Close()
	m := harness.Start(t, "behaviours: {indexes: ["+server.URL+"/index.json]}").Connect().Listen("$events/chimed")
	m.Send("system/:event/door_opened", "{}")
	_, event := m.Next()
	harness.Equal(t, harness.Get(event, "header", "from"), `"behaviour/chime"`)
}

func TestTheBlacklistShowsWhatIsHeldAndWhatFoundNoRoom(t *testing.T) {
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"status": "status.success", "blacklist": [], "held": [{"eventType": "door_opened", "events": 2}], "overflow": 7}`)
	}))
	defer node.Close()
	matches(t, at(t, node.URL).ok("behaviour", "blacklist"), `\ndoor_opened +held +- +- +2 events waiting .*\n- +overflow +- +7 `)
}
