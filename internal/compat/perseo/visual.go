package perseo

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

const visualPath = "/m2m/vrules"

// A visual rule is stored as the plain rule that it stands for, which has it as
// it was posted under "VR".

func (c *call) listVisual() (reply, error) {
	type found struct {
		ID   string `json:"id"`
		Fact struct {
			Rule struct {
				VR jsontext.Value
			} `json:"rule"`
		} `json:"fact"`
	}
	all, err := ask[struct {
		Found []found `json:"found"`
	}](c, c.home(), "fact_search", object{"pattern": jsontext.Value(`{"rule": {"VR": {"name": "?name"}}}`), "raw": encode(true)})
	if err != nil {
		return reply{}, err
	}
	slices.SortFunc(all.Found, func(a, b found) int { return cmp.Compare(a.ID, b.ID) })
	rules := make([]jsontext.Value, len(all.Found))
	for i, f := range all.Found {
		rules[i] = f.Fact.Rule.VR
	}
	rules, err = page(c, rules)
	return listing(c, rules), err
}

// getVisual gives an empty object for a rule that is only plain, as Perseo does.
func (c *call) getVisual() (reply, error) {
	rule, err := c.rule(c.name)
	if rule["VR"].Kind() != '{' {
		return enclose(object{}), err
	}
	return enclose(rule["VR"]), nil
}

func (c *call) putVisual() (reply, error) {
	rule, err := translate(c.Body)
	if err == nil {
		err = checkName(rule.Name)
	}
	if err == nil {
		err = c.save(rule.Name, encode(rule))
	}
	if err != nil {
		return reply{}, err
	}
	if c.Header().Set("Location", visualPath+"/"+rule.Name); c.name == "" {
		return reply{code: http.StatusCreated}, nil
	}
	return reply{}, nil
}

func (c *call) deleteVisual() (reply, error) {
	_, err := c.deleteRule()
	return reply{code: http.StatusNoContent}, err
}

// translateVisual stores nothing. With it the console tries cards, and saves them
// in any location.
func (c *call) translateVisual() (reply, error) {
	if err := c.Caller().Needs("translate a visual rule", cluster.Operator); err != nil {
		return reply{}, err
	}
	rule, err := translate(c.Body)
	return enclose(rule), err
}
