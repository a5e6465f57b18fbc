package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// squeezed has one space between the cells of a table.
func squeezed(table string) string {
	var rows []string
	for row := range strings.Lines(table) {
		rows = append(rows, strings.Join(strings.Fields(row), " "))
	}
	return strings.Join(rows, "\n")
}

func TestTheLineIsShownAndSteered(t *testing.T) {
	n := harness.Start(t, "")
	sh := at(t, n.URL)
	harness.Equal(t, sh.ok("robots")+", "+sh.ok("items"), "there are no robots, no items")
	n.Call("robot/read", "define", `{"event": "read", "trigger": {"future": ["read"]}, "work": {"code": "if (item.data.torn) throw 'torn\\u001b[2J'"}}`)
	n.Call("robot/file", "define", `{"event": "filed", "trigger": {"success": ["read"], "future": ["filed"]}, "work": {"code": "1"}}`)
	harness.Equal(t, sh.ok("robots", "pause", "robot/file"), "file is paused")
	n.Call(itemService, "item_put", `{"id": "a", "types": ["scan"]}`)
	n.Call(itemService, "item_put", `{"id": "b", "data": {"torn": true}}`)
	awaitRobots := func(want string) {
		t.Helper()
		harness.Eventually(t, "the robots are "+want, func() bool {
			return squeezed(sh.ok("robots")) == "ROBOT EVENT STATE WAITING WORKING DONE FAILED\n"+want
		})
	}
	awaitRobots("read read idle 0 0 1 1\nfile filed paused 1 0 0 0")
	harness.Equal(t, squeezed(sh.ok("items")), "ITEM TYPES read file\na scan done waiting\nb - failed -")
	harness.Equal(t, squeezed(sh.ok("items", "--failure", "read")), "ITEM TYPES read\nb - failed")
	harness.Equal(t, harness.Get(sh.ok("items", "--limit", "1", "--json"), "steps", "file"), `"waiting"`)
	harness.Equal(t, strings.HasSuffix(squeezed(sh.ok("items", "show", "b")), `read failure robot/read torn\u001b[2J (line 1)`), true)

	n.Call(itemService, "item_put", `{"id": "b", "data": {}}`)
	sh.fails("select them, as with --failure read", "items", "withdraw", "read")
	sh.fails(`no item "c"`, "items", "withdraw", "read", "a", "c")
	harness.Equal(t, sh.ok("items", "withdraw", "read", "--failure", "read"), "read is withdrawn from 1 item")
	sh.ok("robots", "resume", "file")
	awaitRobots("read read idle 0 0 2 0\nfile filed idle 0 0 2 0")
	sh.ok("robots", "delete", "file")
	sh.fails(`no robot "file"`, "robots", "pause", "file")
}

func TestHistoriesMoveBetweenNodesAsPREMIS(t *testing.T) {
	from, to := harness.Start(t, ""), harness.Start(t, "limits: {message: 2MiB}")
	source, target := at(t, from.URL), at(t, to.URL)
	source.fails("no item was selected", "items", "export")
	from.Call(itemService, "item_put", `{"id": "<a>", "types": ["scan"], "event": "read", "details": {"pages": 3}}`)
	from.Call(itemService, "item_put", `{"id": "<a>", "data": {"n": 1}, "event": "filed", "outcome": "failure"}`)
	for i := range 40 { // more than a page, and than a message
		from.Call(itemService, "item_put", fmt.Sprintf(`{"id": "long", "event": "e", "details": "%060000d"}`, i))
	}
	exported := source.ok("items", "export")

	file := harness.WriteFile(t, "cut.xml", exported[:len(exported)-5])
	target.piping(exported).fails("malformed XML: unexpected EOF; nothing was imported", "items", "import", "-", file)
	harness.Equal(t, target.piping(exported).ok("items", "import", "-"), "read 2 items; added 2 items and 42 events")
	harness.Equal(t, target.piping(exported).ok("items", "import", "-"), "read 2 items; added 0 items and 0 events")
	harness.Equal(t, target.ok("items", "--json") == source.ok("items", "--json"), true)
	harness.Equal(t, squeezed(target.ok("items", "--old", "read", "--failure", "filed")), "ITEM TYPES\n<a> scan")
}
