package ngsi

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// attribute is one in the normalized form of any version, or one of its metadata.
type attribute struct {
	kind, value jsontext.Value
	metadata    []member
}

// valueNames are where the kinds of attribute of NGSI-LD keep their value.
var valueNames = map[string]string{
	`"Relationship"`: "object", `"LanguageProperty"`: "languageMap", `"VocabProperty"`: "vocab", `"VocabularyProperty"`: "vocab",
	`"JsonProperty"`: "json", `"ListProperty"`: "valueList", `"ListRelationship"`: "objectList",
}

func get(members []member, name string) jsontext.Value {
	if i := slices.IndexFunc(members, func(m member) bool { return m.name == name }); i >= 0 {
		return members[i].value
	}
	return nil
}

// readAttribute takes whatever is not normalized for a bare value, as the
// keyValues and concise formats have.
func readAttribute(v jsontext.Value) (a attribute, normalized bool) {
	if v.Kind() != '{' {
		return attribute{value: v}, false
	}
	members := membersOf(v)
	a.kind = get(members, "type")
	valueName := "value"
	if name, ok := valueNames[string(a.kind)]; ok && get(members, "value") == nil {
		valueName = name
	}
	bare := a.kind == nil
	for _, m := range members {
		switch m.name {
		case "type":
		case valueName:
			a.value = m.value
		case "metadata", "metadatas":
			a.metadata = append(a.metadata, metadataOf(m.value)...)
		default: // in NGSI-LD they stand beside the value
			a.metadata, bare = append(a.metadata, m), true
		}
	}
	if a.value == nil && bare {
		return attribute{value: v}, false
	}
	if typed := membersOf(a.value); len(typed) == 2 && get(typed, "@type") != nil && get(typed, "@value") != nil {
		a.kind, a.value = get(typed, "@type"), get(typed, "@value")
	}
	return a, true
}

// metadataOf reads an object, or NGSIv1's list of items that each have a name.
func metadataOf(v jsontext.Value) (metadata []member) {
	if v.Kind() != '[' {
		return membersOf(v)
	}
	for _, item := range membersOf(v) {
		members := membersOf(item.value)
		if name, err := jsontext.AppendUnquote(nil, get(members, "name")); err == nil {
			members = []member{{string(name), item.value}}
		}
		metadata = append(metadata, members...)
	}
	return metadata
}

func (e Entity) add(name string, v jsontext.Value) {
	a, _ := readAttribute(v)
	e.put(name, a)
}

func (e Entity) put(name string, a attribute) {
	e.set(name, a.value)
	e.set(name+"__type", a.kind)
	for _, m := range a.metadata {
		about, _ := readAttribute(m.value)
		e.put(name+"__metadata__"+m.name, attribute{kind: about.kind, value: about.value})
	}
}

// addInstances is add for NGSI-LD, where an attribute may have several
// instances. It takes the one without a datasetId, or else the first, and keeps
// them all as a__instances.
func (e Entity) addInstances(name string, v jsontext.Value) {
	var instances []attribute
	for _, item := range membersOf(v) {
		if a, normalized := readAttribute(item.value); normalized && v.Kind() == '[' {
			instances = append(instances, a)
		}
	}
	if instances == nil {
		e.add(name, v)
		return
	}
	standard := slices.IndexFunc(instances, func(a attribute) bool { return get(a.metadata, "datasetId") == nil })
	e.put(name, instances[max(0, standard)])
	e.set(name+"__instances", v)
}

// element is an entity of NGSIv1.
type element struct {
	ID         jsontext.Value `json:"id"`
	Type       jsontext.Value `json:"type"`
	IsPattern  jsontext.Value `json:"isPattern"`
	Attributes []struct {
		Name     string         `json:"name"`
		Type     jsontext.Value `json:"type"`
		Value    jsontext.Value `json:"value"`
		Metadata jsontext.Value `json:"metadatas"`
	} `json:"attributes"`
}

func (el *element) flatten() (Entity, error) {
	e := make(Entity)
	for _, a := range el.Attributes {
		if err := checkName(a.Name); err != nil {
			return nil, err
		}
		e.put(a.Name, attribute{a.Type, a.Value, metadataOf(a.Metadata)})
	}
	e.set("id", el.ID)
	e.set("type", el.Type)
	e.set("isPattern", el.IsPattern)
	return e, e.checkID()
}
