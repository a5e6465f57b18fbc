package action

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

type update struct {
	fixed                    Update
	url, service, subservice template.Text
	operation, id, kind      template.Text
	filter                   filter // nil for one entity
	attributes               []attribute
}

func parseUpdate(p form.Field) *update {
	p.Only("id", "type", "filter", "attributes", "actionType", "version", "context", "service", "subservice", "trust", "externalCBUrl",
		"name", "value", "attrType", "isPattern")
	textOr := func(key, standard string) template.Text {
		if f := p.Get(key); f.Present && f.Value.Text() != "" {
			return parseText(f)
		}
		return parseTextIn(p, standard)
	}
	u := &update{
		fixed: Update{Version: parseVersion(p.Get("version")), Context: p.Get("context").Text(), Trust: p.Get("trust").Text()},
		url:   parseTextIn(p, ""), service: parseText(p.Get("service")), subservice: parseText(p.Get("subservice")),
		operation: textOr("actionType", "append"), id: textOr("id", "${id}"), kind: textOr("type", "${type}"),
		filter: parseFilter(p.Get("filter")),
	}
	if name, fixed := u.operation.Fixed(); fixed && operation(name) == "" {
		p.Get("actionType").Failf("is %q; it must be one of %s", name, strings.Join(operations, ", "))
	}
	if context := u.fixed.Context; context != "" && (checkURL(context) != nil || strings.ContainsAny(context, "<> ")) {
		p.Get("context").Failf("must be the URL of an @context")
	}
	if url := p.Get("externalCBUrl"); url.Text() != "" {
		if u.url = parseURL(url); u.fixed.Trust != "" {
			url.Failf(`cannot be given together with "trust": the node's tokens go only to its own broker`)
		}
	}
	for _, a := range p.Get("attributes").Items() {
		a.Only("name", "value", "type", "metadata")
		u.attributes = append(u.attributes, parseAttribute(a, "type"))
	}
	if p.Get("name").Present { // from before there were lists
		u.attributes = append(u.attributes, parseAttribute(p, "attrType"))
	}
	return u
}

// parseVersion takes 1 for 2, as Perseo has since it dropped NGSIv1.
func parseVersion(f form.Field) string {
	switch version := strings.ToLower(f.Value.Text()); {
	case !f.Present:
		return ""
	case version == "1", version == "2":
		return "2"
	case version != "ld":
		f.Failf(`is %s; it must be 2 or "ld"`, f.Value.Brief())
	}
	return "ld"
}

var operations = []string{"append", "appendStrict", "update", "replace", "delete"}

// operation returns NGSIv2's spelling of an actionType, or "".
func operation(name string) string {
	name = strings.ReplaceAll(name, "_", "")
	if i := slices.IndexFunc(operations, func(known string) bool { return strings.EqualFold(known, name) }); i >= 0 {
		return operations[i]
	}
	return ""
}

func (u *update) compose(m Message, f *filler) []Message {
	filled := u.fixed
	filled.Service, filled.Subservice = f.text(u.service, template.Needed), f.text(u.subservice, template.Needed)
	if u.filter != nil {
		filled.Filter = u.filter.fill(f)
	} else {
		if filled.ID = f.text(u.id, template.Needed); filled.ID == "" {
			f.failf("the id of the entity is empty")
		}
		filled.Type = optional(f.value(u.kind, template.Needed))
	}
	for _, a := range u.attributes {
		filled.Attributes = append(filled.Attributes, a.fill(f))
	}
	name := f.text(u.operation, template.Needed)
	if m.Name = operation(name); m.Name == "" {
		f.failf("the actionType is %q; it must be one of %s", name, strings.Join(operations, ", "))
	}
	m.Target, m.Update = f.text(u.url, template.URL), &filled
	return []Message{m}
}

// optional returns a value as text, and null as none.
func optional(v value.Value) string {
	if v.Kind() == value.KindNull {
		return ""
	}
	return v.Text()
}
