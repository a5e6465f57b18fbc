package project

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// Mistakes are those of a folder, each with its file and line.
type Mistakes []error

func (m Mistakes) Error() string { return errors.Join(m...).Error() }

func (m Mistakes) Unwrap() []error { return m }

const mostMistakes = 20

func (m *Mistakes) add(err error) {
	if err != nil && len(*m) < mostMistakes {
		if _, suggested := withSuggestion(err.Error()); suggested != err.Error() {
			err = located{errors.New(suggested)}
		}
		*m = append(*m, err)
	}
}

func (m Mistakes) orNil() error {
	if len(m) == 0 {
		return nil
	}
	return m
}

// located is an error that has been given its place, and so is of the folder
// and not of the way to the cluster.
type located struct{ error }

func (l located) Unwrap() error { return l.error }

// unknown refuses a member of what, such as "a robot", that is none of its fields.
func (m member) unknown(what string, fields ...string) error {
	return m.key.errorf("%s has no field %q%s", what, m.name(), document.Choices(m.name(), "its fields are", fields))
}

// fields returns the members of a mapping that may have no others.
func (p place) fields(what string, names ...string) (map[string]place, error) {
	if !p.isMapping() {
		return nil, p.errorf("%s must be a mapping; its fields are %s", what, strings.Join(names, ", "))
	}
	fields := make(map[string]place)
	for _, m := range p.members() {
		if fields[m.name()] = m.value; !slices.Contains(names, m.name()) {
			return nil, m.unknown(what, names...)
		}
	}
	return fields, nil
}

// The ways in which the engine and a node refuse a name, or miss one.
var (
	refusals = []*regexp.Regexp{
		regexp.MustCompile(`has no field "([^"]*)"(; its fields are (.*)|; did you mean().*)$`),
		regexp.MustCompile(`(\w+) is not known(; the fields are: (.*))$`),
		regexp.MustCompile(`is "([^"]*)"(; the types are (.*))$`),
	}
	missing    = regexp.MustCompile(`: needs |(\w+): is required$`)
	quotedWord = regexp.MustCompile(`"(\w+)"`)
	listed     = regexp.MustCompile(`, | and `)
)

// withSuggestion puts the nearest name in place of the list in a refusal. It also
// returns the name that was refused, if any.
func withSuggestion(message string) (refused, _ string) {
	for _, refusal := range refusals {
		if parts := refusal.FindStringSubmatch(message); parts != nil {
			return parts[1], strings.TrimSuffix(message, parts[2]) + cmp.Or(document.Suggestion(parts[1], listed.Split(parts[3], -1)), parts[2])
		}
	}
	return "", message
}

// suggest adds the name that was meant to a message about the value at p. It
// also returns the key that was misspelled, or else p.
func (p place) suggest(message string) (place, string) {
	refused, message := withSuggestion(message)
	for _, m := range p.members() {
		if refused != "" && m.name() == refused {
			return m.key, message
		}
	}
	if parts := missing.FindStringSubmatch(message); parts != nil {
		need, _, _ := strings.Cut(message, "; ")
		wanted := parts[1:]
		for _, word := range quotedWord.FindAllStringSubmatch(need, -1) {
			wanted = append(wanted, word[1])
		}
		if m, meant, ok := p.slip(wanted...); ok {
			return m.key, fmt.Sprintf("%s; did you mean %q for %q?", need, meant, m.name())
		}
	}
	return p, message
}

// slip finds a member that is nearly one of some names, which p lacks.
func (p place) slip(names ...string) (_ member, meant string, found bool) {
	for _, m := range p.members() {
		if meant := document.Nearest(m.name(), names); meant != "" {
			if _, has := p.member(meant); !has {
				return m, meant, true
			}
		}
	}
	return member{}, "", false
}

// needs returns a member that what, such as "a robot", must have.
func (p place) needs(what, name string) (place, error) {
	if value, ok := p.member(name); ok {
		return value, nil
	}
	if m, _, ok := p.slip(name); ok {
		return p, m.unknown(what, name)
	}
	return p, p.errorf("%s needs a %s", what, name)
}

// refuseSlips looks where the engine passes over a field that it does not know.
// A rule with "polices" would go on to its next action after one had failed.
func refuseSlips(rule place) error {
	refuse := func(p place, what string, names ...string) error {
		if m, meant, ok := p.slip(names...); ok {
			return m.unknown(what, meant)
		}
		return nil
	}
	errs := []error{refuse(rule, "a rule", "policies")}
	for _, m := range rule.members() {
		switch m.name() {
		case "when":
			if parts := m.value.members(); len(parts) == 1 && parts[0].value.isMapping() {
				errs = append(errs, refuse(m.value, "when", "pattern"))
			}
		case "policies":
			errs = append(errs, refuse(m.value, "policies", "serialActions"))
		case "action", "actions":
			for _, action := range m.value.list() {
				errs = append(errs, refuse(action, "an action", "parameters", "interval", "template", "endpoint", "subvars", "script"))
			}
		}
	}
	return cmp.Or(errs...)
}
