package ngsi

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Entity is one of a notice, made flat: beside "id" and "type" it has each
// attribute's value under its name a, and then a__type, a__metadata__m and
// a__metadata__m__type. A dot in a name becomes two underscores.
type Entity map[string]jsontext.Value

func (e Entity) set(name string, v jsontext.Value) {
	if v != nil {
		e[strings.ReplaceAll(name, ".", "__")] = v
	}
}

// ReadNotice returns the entities of a notification of NGSIv1, NGSIv2 or
// NGSI-LD. If bare is set, its attributes are known to be values and no more.
func ReadNotice(body []byte, bare bool) ([]Entity, error) {
	var notice struct {
		Type      string           `json:"type"`
		Data      []jsontext.Value `json:"data"`
		Responses []struct {
			Element element `json:"contextElement"`
		} `json:"contextResponses"`
	}
	if err := cluster.Decode("notice", body, &notice, false); err != nil {
		return nil, err
	}
	var entities []Entity
	for i, data := range notice.Data {
		e, err := readEntity(data, bare, notice.Type == "Notification")
		if entities = append(entities, e); err != nil {
			return nil, cluster.Failf(cluster.StatusInvalid, "notice.data[%d]: %w", i, err)
		}
	}
	for i, response := range notice.Responses {
		e, err := response.Element.flatten()
		if entities = append(entities, e); err != nil {
			return nil, cluster.Failf(cluster.StatusInvalid, "notice.contextResponses[%d].contextElement: %w", i, err)
		}
	}
	if entities == nil {
		return nil, cluster.Failf(cluster.StatusInvalid, `the notice has no entity under "data" or "contextResponses"`)
	}
	return entities, nil
}

// readEntity reads one of NGSIv2 or NGSI-LD.
func readEntity(data jsontext.Value, bare, linked bool) (Entity, error) {
	if data.Kind() != '{' {
		return nil, fmt.Errorf("an entity must be an object, not %.40s", data)
	}
	e := Entity{"isPattern": jsontext.Value("false")}
	for _, m := range membersOf(data) {
		if linked && m.name == "type" && m.value.Kind() == '[' {
			m.value = get(membersOf(m.value), "") // the first of several
		}
		switch own := m.name == "id" || m.name == "type"; {
		case own && e[m.name] == nil && m.value.Kind() == '"':
			e[m.name] = m.value
		case own && m.value.Kind() != '{' && e[m.name] == nil:
			return nil, fmt.Errorf("%q must be a string", m.name)
		case m.name == "@context", m.name == "isPattern":
		case checkName(m.name) != nil:
			return nil, checkName(m.name)
		case bare:
			e.set(m.name, m.value)
		case linked:
			e.addInstances(m.name, m.value)
		default:
			e.add(m.name, m.value)
		}
	}
	return e, e.checkID()
}

func (e Entity) checkID() error {
	if e["id"].Kind() != '"' {
		return errors.New(`an entity needs a string as its "id"`)
	}
	return nil
}

func checkName(attribute string) error {
	switch attribute {
	case "":
		return errors.New("an attribute needs a name")
	case "id", "type":
		return fmt.Errorf("%s as attribute: rules could not tell it from the entity's own, so give it another name", attribute)
	case "evaluate!", "trigger!":
		return fmt.Errorf("an attribute cannot be named %q, which would ask for a rule to be run", attribute)
	}
	return nil
}

// member is one of an object, or an item of an array.
type member struct {
	name  string
	value jsontext.Value
}

// membersOf takes valid JSON apart. Unlike a map, it keeps a name that comes
// twice, which is how an attribute named "id" arrives.
func membersOf(v jsontext.Value) (members []member) {
	kind := v.Kind()
	if kind != '{' && kind != '[' {
		return nil
	}
	d := jsontext.NewDecoder(bytes.NewBuffer(v), jsonopt.Lenient)
	for _, err := d.ReadToken(); err == nil && d.PeekKind() != '}' && d.PeekKind() != ']'; {
		var m member
		if kind == '{' {
			name, _ := d.ReadToken() // the value fails as well
			m.name = name.String()
		}
		m.value, err = d.ReadValue()
		members = append(members, member{m.name, m.value.Clone()})
	}
	return members
}
