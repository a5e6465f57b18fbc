package export

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/internal/kit/document"
)

const environService = "service/environ"

func (e *exporter) aktors() (int, error) {
	var held struct{ Aktors []object }
	if err := e.call(environService, "aktor_get", nil, &held); err != nil {
		return 0, err
	}
	var ids []string
	for _, a := range held.Aktors {
		if id, parent := a.text("id"), a.text("_parent"); parent == "system" {
			ids = append(ids, id)
		} else if !strings.HasPrefix(id, "behaviour/") {
			e.Note(fmt.Sprintf("the aktor %s is left out, since it is for %s to start it", id, parent))
		}
	}
	return e.each("aktor", ids, e.aktor)
}

func (e *exporter) aktor(id string) error {
	var held struct{ Aktors [1]object }
	if err := e.call(environService, "aktor_get", object{"id": raw(id), "code": raw(true)}, &held); err != nil {
		return err
	}
	doc := held.Aktors[0]
	state, language := doc.text("state"), doc.text("kind")
	maps.DeleteFunc(doc, func(field string, value jsontext.Value) bool {
		unlimited := (field == "topics" || field == "locations") && string(value) == `["#"]`
		return unlimited || !slices.Contains(project.AktorFields, field)
	})
	if doc["kind"] = raw("aktor"); state == "stopped" || state == "faulty" {
		doc["disabled"] = raw(true)
		e.Note(fmt.Sprintf("the aktor %s is %s, and so is written as disabled", id, state))
	}
	// Each has a folder, since a script's name is a part of what a node compares.
	dir := e.folder.claim("aktors", id)
	if name, code := path.Base(doc.text("script")), doc.text("code"); language == "javascript" && plainName(name) && readsBack(code) {
		if err := e.folder.write(path.Join(dir, name), []byte(code)); err != nil {
			return err
		}
		doc["script"] = raw(name)
		delete(doc, "code")
	}
	return e.folder.writeDocument(path.Join(dir, "aktor.yaml"), doc, "kind", "id", "disabled", "script")
}

// readsBack reports whether a project would take a file with this text as it is.
func readsBack(code string) bool {
	text, err := document.Text([]byte(code))
	return err == nil && string(text) == code
}
