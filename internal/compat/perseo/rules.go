package perseo

import (
	"cmp"
	"net/url"
	"regexp"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

func (c *call) home() string { return address(c.tenants[0]) }

func (c *call) listRules() (reply, error) {
	all, err := ask[struct {
		IDs []string `json:"ids"`
	}](c, c.home(), "rule_list", nil)
	if err != nil {
		return reply{}, err
	}
	names, err := page(c, all.IDs)
	if err != nil {
		return reply{}, err
	}
	var rules []object
	for _, name := range names {
		switch rule, err := c.rule(name); cluster.StatusOf(err) {
		case cluster.StatusSuccess:
			rules = append(rules, rule)
		case cluster.StatusNotFound: // removed meanwhile
		default:
			return reply{}, err
		}
	}
	return listing(c, rules), nil
}

// page returns the items that the query asks for, and tells their total.
func page[T any](c *call, all []T) ([]T, error) {
	const most = 1000
	query := c.Request.URL.Query()
	limit, limitErr := whole(query, "limit", most)
	offset, offsetErr := whole(query, "offset", 0)
	if err := cmp.Or(limitErr, offsetErr); err != nil {
		return nil, err
	}
	c.Header().Set("Fiware-Total-Count", strconv.Itoa(len(all)))
	rest := all[min(offset, len(all)):]
	return rest[:min(limit, len(rest))], nil
}

func whole(query url.Values, name string, standard int) (int, error) {
	n, err := strconv.Atoi(cmp.Or(query.Get(name), strconv.Itoa(standard)))
	if err != nil || n < 0 {
		return 0, invalidf("%s is %.40q, and must be a whole number that is not negative", name, query.Get(name))
	}
	return n, nil
}

func listing[T any](c *call, items []T) reply {
	e := envelope[[]T]{Data: items}
	if options := c.Request.URL.Query().Get("options"); options == "" || options == "count" {
		e.Count = new(len(items))
	}
	return reply{body: encode(e)}
}

// rule returns one of the tenant's, as Perseo shows it.
func (c *call) rule(name string) (object, error) {
	found, err := ask[struct {
		Rule object `json:"rule"`
	}](c, c.home(), "rule_get", object{"id": encode(name)})
	if cluster.StatusOf(err) == cluster.StatusNotFound {
		return nil, cluster.Failf(cluster.StatusNotFound, "rule not found: %s has none named %q", c.tenants[0].Location(), name)
	} else if err != nil {
		return nil, err
	}
	return c.shown(name, found.Rule), nil
}

func (c *call) shown(name string, rule object) object {
	rule["name"], rule["service"], rule["subservice"] = encode(name), encode(c.tenants[0].Service), encode(c.tenants[0].Path)
	return rule
}

func (c *call) getRule() (reply, error) {
	rule, err := c.rule(c.name)
	return enclose(rule), err
}

var (
	ruleName   = regexp.MustCompile(`^[\w-]{1,50}$`)
	nameInText = regexp.MustCompile(`(?i)select\s+"([^"]+)"\s+as\s+ruleName\b`)
)

func (c *call) putRule() (reply, error) {
	var rule object
	var head struct {
		Name string `json:"name"`
		Text string `json:"text"`
	}
	if err := cmp.Or(cluster.Decode("rule", c.Body, &rule, false), cluster.Decode("rule", c.Body, &head, false)); err != nil {
		return reply{}, err
	}
	if err := checkName(head.Name); err != nil {
		return reply{}, err
	}
	if head.Text == "" && rule["nosignal"].Kind() != '{' {
		return reply{}, invalidf(`empty rule: it needs EPL as its "text", or an object as its "nosignal"`)
	}
	if alias := nameInText.FindStringSubmatch(head.Text); c.name != "" && alias != nil && alias[1] != head.Name {
		return reply{}, invalidf("rule.text selects %q as ruleName, but the rule is named %q", alias[1], head.Name)
	}
	// The headers say whose it is, whatever was copied along with it.
	delete(rule, "service")
	delete(rule, "subservice")
	if err := c.save(head.Name, encode(rule)); err != nil {
		return reply{}, err
	}
	return enclose(c.shown(head.Name, rule)), nil
}

func checkName(name string) error {
	if !ruleName.MatchString(name) {
		return invalidf("rule.name is %.60q, and must be 1 to 50 ASCII letters, digits, underscores and dashes", name)
	}
	return nil
}

// save adds a rule, in place of the one that the path names, if it names one.
// That is removed last, so a rule that is refused changes nothing.
func (c *call) save(name string, rule jsontext.Value) error {
	add := func(expected string) error {
		_, err := ask[object](c, c.home(), "rule_add", object{"id": encode(name), "rule": rule, "if": encode(expected)})
		return err
	}
	switch c.name {
	case "":
		return add("absent")
	case name:
		return add("present")
	}
	_, err := c.rule(c.name)
	if err == nil {
		err = add("absent")
	}
	if err == nil {
		_, err = c.deleteRule()
	}
	return err
}

// deleteRule succeeds whether or not there was one.
func (c *call) deleteRule() (reply, error) {
	_, err := ask[object](c, c.home(), "rule_remove", object{"id": encode(c.name)})
	if err != nil && cluster.StatusOf(err) != cluster.StatusNotFound {
		return reply{}, err
	}
	return enclose(map[string]bool{"removed": err == nil}), nil
}
