package envelope

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster/internal/topic"
)

// Role is the kind of things that a caller may do.
type Role string

// The roles.
const (
	System   Role = "system"
	Operator Role = "operator"
	Aktor    Role = "aktor"
	Device   Role = "device"
)

// Grant is a list of MQTT filters, over topics or over names of locations.
type Grant []string

// Covers reports whether g holds a name, or all that a filter matches.
func (g Grant) Covers(name string) bool {
	return slices.ContainsFunc(g, func(filter string) bool { return topic.Covers(filter, name) })
}

// Check says what is wrong with a grant, called name in errors.
func (g Grant) Check(name string) error {
	for _, filter := range g {
		if err := topic.CheckFilter(filter); err != nil {
			return Failf(StatusInvalid, "%s: the filter %q %w", name, filter, err)
		}
	}
	return nil
}

// Caller is who is calling. The grants do not limit System.
type Caller struct {
	ID        string `json:"id,omitempty"`
	Role      Role   `json:"role"`
	Locations Grant  `json:"locations,omitempty"`
	Topics    Grant  `json:"topics,omitempty"`
}

func (c *Caller) refuse(what, why string) error {
	return Failf(StatusUnauthorized, "%s may not %s: %s", c.describe(), what, why)
}

func (c *Caller) describe() string {
	if c.ID == "" {
		return "a location that acts for its " + string(c.Role)
	}
	return c.ID + " (" + string(c.Role) + ")"
}

// Needs fails unless c is System or has one of the roles.
func (c *Caller) Needs(what string, roles ...Role) error {
	if c.Role == System || slices.Contains(roles, c.Role) {
		return nil
	}
	names := []string{string(System)}
	for _, role := range roles {
		names = append(names, string(role))
	}
	return c.refuse(what, "that needs the role "+strings.Join(names, " or "))
}

// MayUse fails unless a location is in c's grant.
func (c *Caller) MayUse(location string) error {
	if c.Role == System || c.Locations.Covers(location) {
		return nil
	}
	return c.refuse("use the location "+location, "it is not among the locations of its token")
}

// MayCall fails unless c may send a request to an outside client.
func (c *Caller) MayCall(requestTopic string) error {
	if err := c.Needs("send "+requestTopic, Operator, Aktor); err != nil {
		return err
	}
	if c.Role == Operator && !c.Topics.Covers(requestTopic) {
		return c.refuse("send "+requestTopic, outsideGrant)
	}
	return nil
}

const outsideGrant = "it is not among the topics of its token"

// MayPublish fails unless c may publish a plain message on a topic.
func (c *Caller) MayPublish(t string) error {
	if err := topic.Check(t); err != nil {
		return Failf(StatusInvalid, "the topic %w", err)
	}
	switch kind, _, _ := ParseTopic(t); {
	case kind != Plain || strings.HasPrefix(t, "$"):
		return c.refuse("publish a plain message on "+t, "the topic is reserved")
	case c.Role != System && !c.Topics.Covers(t):
		return c.refuse("publish on "+t, outsideGrant)
	}
	return nil
}

// MayEmit fails unless an address is c's own. Not even System speaks for another.
func (c *Caller) MayEmit(sender string) error {
	if sender != c.ID {
		return c.refuse("emit the events of "+sender, "only their owner does")
	}
	return nil
}

// MayRead reports whether c may be given a message of a topic.
func (c *Caller) MayRead(t string) bool {
	if c.Role == System {
		return true
	}
	switch kind, address, name := ParseTopic(t); kind {
	case RequestTopic, ResponseTopic:
		return address == c.ID
	case EventTopic:
		return address == c.ID || c.Topics.Covers(t) || c.Topics.Covers(Events+name)
	default:
		return c.Topics.Covers(t)
	}
}

// MaySubscribe fails for a filter through which c could never read anything.
// A wider filter than its grant is fine: each message is checked by itself.
func (c *Caller) MaySubscribe(filter string) error {
	if err := (Grant{filter}).Check("subscribing"); err != nil || c.Role == System {
		return err
	}
	_, filter = topic.Share(filter)
	own := slices.ContainsFunc([]string{requestLevel + "#", responseLevel, eventLevel + "#"}, func(levels string) bool {
		return topic.Overlap(filter, c.ID+levels)
	})
	switch kind, _, _ := ParseTopic(filter); {
	case own && c.ID != "":
		return nil
	case kind == RequestTopic || kind == ResponseTopic:
		return c.refuse("subscribe to "+filter, "only their owner reads requests and responses")
	case strings.HasPrefix(filter, Events) && len(c.Topics) > 0:
		return nil
	case slices.ContainsFunc(c.Topics, func(granted string) bool { return topic.Overlap(granted, filter) }):
		return nil
	}
	return c.refuse("subscribe to "+filter, outsideGrant)
}
