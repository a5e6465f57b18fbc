package trace

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

// Sight is what one caller may see of traces.
type Sight struct {
	Caller *cluster.Caller
	// Operations are those of the node.
	Operations []cluster.Signature
}

// Of returns a span as the caller may see it, if at all. An error may quote what
// was sent or answered, so it is shown only to whom that belongs.
func (v Sight) Of(s Span) (_ Span, visible bool) {
	c := v.Caller
	own := Manages(c, s.Address) || s.travels() && (s.From == c.ID || Manages(c, s.From))
	if _, granted := grantName(s.From); granted && !Manages(c, s.From) {
		s.From = ""
	}
	if own {
		return s, true
	}
	s.Error = ""
	switch _, granted := grantName(s.Address); {
	case granted:
		return s, false
	case s.Topic != "":
		return s, c.MayRead(s.Topic)
	default:
		return s, v.mayAsk(s.Address, s.Name)
	}
}

// mayAsk reports whether the caller could itself have made a request.
func (v Sight) mayAsk(address, name string) bool {
	closed := slices.ContainsFunc(v.Operations, func(o cluster.Signature) bool {
		return o.Address == address && o.Name == name && !slices.Contains(o.Roles, v.Caller.Role)
	})
	return !closed && v.Caller.MayCall(address+"/:request/"+name) == nil
}

// Manages reports whether a caller is System, or an address is that of a location
// or robot in its grant.
func Manages(c *cluster.Caller, address string) bool {
	name, ok := grantName(address)
	return c.Role == cluster.System || ok && c.MayUse(name) == nil
}

// grantName returns the name by which an address is granted, if it has one.
func grantName(address string) (name string, ok bool) {
	kind, name, _ := strings.Cut(address, "/")
	return name, name != "" && (kind == "location" || kind == "robot")
}
