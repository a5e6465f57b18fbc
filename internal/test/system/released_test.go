package system

import (
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/test/harness"
)

var releasedBinary = flag.String("released", "", "write "+releasedList+" from this `binary` of a release")

// releasedList has a line for each thing that users of the last release may rely on.
const releasedList = "testdata/released.txt"

// TestAllThatWasReleasedIsStillThere asks the binary what it offers. A binary
// lists neither its settings nor the routes of other products, so each of those
// in the stored list is tried. When the list is written, the settings come from
// config.Config; a new route outside the OpenAPI document is first added by hand.
func TestAllThatWasReleasedIsStillThere(t *testing.T) {
	t.Parallel()
	stored, err := os.ReadFile(releasedList)
	harness.Check(t, err)
	released := strings.Split(strings.TrimSpace(string(stored)), "\n")
	s := &survey{t: t, binary: *releasedBinary, found: make(map[string]bool)}
	if s.binary == "" {
		s.binary = harness.Command(t).Path
	} else {
		released = append(released, settingsIn(reflect.TypeFor[config.Config](), "")...)
	}
	s.command()
	node := s.startNode()
	s.operations(node)
	s.metrics(node)
	for _, line := range released {
		switch words := strings.Fields(line); words[0] {
		case "setting":
			s.setting(words[1])
		case "route":
			s.route(node, words[1], words[2])
		}
	}
	for _, line := range released {
		if !s.found[line] {
			t.Errorf("this is gone: %s", line)
		}
	}
	if *releasedBinary != "" && !t.Failed() {
		harness.Check(t, os.WriteFile(releasedList, []byte(strings.Join(slices.Sorted(maps.Keys(s.found)), "\n")+"\n"), 0o600))
	}
}

// survey collects what a binary offers, as lines of the list.
type survey struct {
	t      *testing.T
	binary string
	found  map[string]bool
}

func (s *survey) add(words ...string) {
	s.found[strings.Join(strings.Fields(strings.Join(words, " ")), " ")] = true
}

// run returns what a command prints, whether or not it succeeds.
func (s *survey) run(args ...string) string {
	command := exec.CommandContext(s.t.Context(), s.binary, args...)
	command.Dir = s.t.TempDir()
	output, _ := command.CombinedOutput()
	return string(output)
}

var (
	helpFlag       = regexp.MustCompile(`(?m)^ {2,6}(?:(-\w), )?(--[\w-]+)`)
	helpSubcommand = regexp.MustCompile(`(?m)^  ([\w-]+)`)
)

// command adds a command, its other names and its flags, and those below it.
func (s *survey) command(path ...string) {
	help, name := s.run(append(slices.Clone(path), "--help")...), "troupe "+strings.Join(path, " ")
	section := func(title string) string {
		_, rest, _ := strings.Cut(help, "\n"+title+":\n")
		text, _, _ := strings.Cut(rest, "\n\n")
		return text
	}
	s.add("command", name)
	for alias := range strings.FieldsSeq(strings.ReplaceAll(section("Aliases"), ",", "")) {
		s.add("alias", name, alias)
	}
	for _, match := range helpFlag.FindAllStringSubmatch(section("Flags")+"\n"+section("Global Flags"), -1) {
		if match[2] != "--help" {
			s.add("flag", name, match[2])
			s.add("flag", name, match[2], match[1])
		}
	}
	for _, match := range helpSubcommand.FindAllStringSubmatch(section("Available Commands"), -1) {
		s.command(append(slices.Clone(path), match[1])...)
	}
}

// startNode starts a node with one of each thing that has metrics of its own.
func (s *survey) startNode() harness.Client {
	collector := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	s.t.Cleanup(collector.Close)
	far := harness.Start(s.t, "")
	settings := fmt.Sprintf("{bridges: [{name: far, url: %q, user: %q, password: %q, out: a}], traces: {otlp: {url: %q}}}", far.Broker, far.ID, far.Token, collector.URL)
	p := harness.NewProcess(s.t, "--config", harness.WriteFile(s.t, "c.yaml", settings))
	p.Binary = s.binary
	p.Start()
	p.Await()
	p.Call("service/environ", "aktor_start", `{"id": "idle", "code": "1"}`)
	p.Call("robot/file", "define", `{"event": "filed", "trigger": {"future": ["filed"]}, "work": {"code": "1"}}`)
	p.Call("location/home", "rule_add", `{"rule": {"when": {"a": 1}, "action": {"type": "publish", "parameters": {"topic": "a", "payload": "1", "qos": 1}}}}`)
	p.Call("location/home", "ingest", `{"event": {"a": 1}}`)
	harness.Eventually(s.t, "an action has crossed the bridge", func() bool {
		page := p.Do(http.MethodGet, "/metrics", "").Body
		return strings.Contains(page, `outcome="sent"} 1`) && strings.Contains(page, `outcome="delivered"`)
	})
	return p.Client
}

// jsonSchema is what the survey reads of one.
type jsonSchema struct {
	Properties map[string]*jsonSchema `json:"properties"`
	Items      *jsonSchema            `json:"items"`
	AnyOf      []*jsonSchema          `json:"anyOf"`
}

// fields returns the paths of all the fields in a schema.
func (schema *jsonSchema) fields(prefix string) (paths []string) {
	if schema == nil {
		return nil
	}
	for name, field := range schema.Properties {
		paths = append(append(paths, prefix+name), field.fields(prefix+name+".")...)
	}
	for _, other := range append(schema.AnyOf, schema.Items) {
		paths = append(paths, other.fields(prefix)...)
	}
	return paths
}

// operations adds what the OpenAPI document has.
func (s *survey) operations(node harness.Client) {
	type body struct {
		Content map[string]struct {
			Schema *jsonSchema `json:"schema"`
		} `json:"content"`
	}
	var document struct {
		Paths map[string]map[string]struct {
			Roles     []string        `json:"x-roles"`
			Request   body            `json:"requestBody"`
			Responses map[string]body `json:"responses"`
		} `json:"paths"`
	}
	harness.Check(s.t, json.Unmarshal([]byte(node.Do(http.MethodGet, "/v1/openapi.json", "").Body), &document))
	for path, methods := range document.Paths {
		for method, o := range methods {
			s.add("operation", strings.ToUpper(method), path)
			short := strings.Replace(strings.TrimPrefix(path, "/v1/"), "/:request/", " ", 1)
			for kind, names := range map[string][]string{
				"role":   o.Roles,
				"param":  o.Request.Content["application/json"].Schema.fields(""),
				"result": o.Responses["200"].Content["application/json"].Schema.fields(""),
			} {
				for _, name := range names {
					s.add(kind, short, name)
				}
			}
		}
	}
}

var (
	metricType  = regexp.MustCompile(`(?m)^# TYPE (troupe_\w+) (\w+)`)
	metricLine  = regexp.MustCompile(`(?m)^(troupe_\w+)\{(.*)\}`)
	metricLabel = regexp.MustCompile(`(\w+)="`)
)

func (s *survey) metrics(node harness.Client) {
	page := node.Do(http.MethodGet, "/metrics", "").Body
	for _, match := range metricType.FindAllStringSubmatch(page, -1) {
		s.add("metric", match[1], match[2])
	}
	for _, match := range metricLine.FindAllStringSubmatch(page, -1) {
		for _, label := range metricLabel.FindAllStringSubmatch(match[2], -1) {
			s.add("label", match[1], label[1])
		}
	}
}

// route adds a route unless the node answers as it does for one that it lacks.
// The request has no params, so it may well be refused for that.
func (s *survey) route(node harness.Client, method, path string) {
	r := node.Do(method, path, "")
	lacking := slices.ContainsFunc([]string{"there is no route", "Unknown URI", "page not found"}, func(text string) bool { return strings.Contains(r.Body, text) })
	if r.Code != 0 && r.Code != http.StatusMethodNotAllowed && !lacking {
		s.add("route", method, path)
	}
}

// setting adds a setting if a file that has it is read. In its key, "[]" stands
// for an item of a list and "*" for any name.
func (s *survey) setting(key string) {
	text := "null"
	for _, step := range slices.Backward(strings.Split(key, ".")) {
		if step == "[]" {
			text = "[" + text + "]"
		} else {
			text = fmt.Sprintf("{%q: %s}", step, text)
		}
	}
	if output := s.run("test", "--config", harness.WriteFile(s.t, "c.yaml", text)); !strings.Contains(output, "c.yaml") {
		s.add("setting", key)
	}
}

// settingsIn returns the lines for the settings of a type.
func settingsIn(t reflect.Type, prefix string) (lines []string) {
	switch t.Kind() {
	case reflect.Pointer:
		return settingsIn(t.Elem(), prefix)
	case reflect.Slice:
		return settingsIn(t.Elem(), prefix+"[].")
	case reflect.Map:
		return settingsIn(t.Elem(), prefix+"*.")
	case reflect.Struct:
		for field := range t.Fields() {
			if key := field.Tag.Get("yaml"); key == ",inline" {
				lines = append(lines, settingsIn(field.Type, prefix)...)
			} else if key != "" && key != "-" {
				lines = append(append(lines, "setting "+prefix+key), settingsIn(field.Type, prefix+key+".")...)
			}
		}
	}
	return lines
}
