package perseo

import (
	"cmp"
	"strings"

	"github.com/go-json-experiment/json"
)

const observeService = "service/observe"

// logLevel is that of the node that answers.
type logLevel struct {
	Node  string `json:"node"`
	Level string `json:"level"`
}

func (c *call) readLevel() (here logLevel, _ error) {
	response := c.Call(observeService, "log_get", nil)
	err := json.Unmarshal(response.JSON, &here)
	return here, cmp.Or(response.Err(), err)
}

func (c *call) getLevel() (reply, error) {
	here, err := c.readLevel()
	return reply{body: encode(map[string]string{"level": strings.ToUpper(here.Level)})}, err
}

// setLevel holds for this node, until it stops.
func (c *call) setLevel() (reply, error) {
	here, err := c.readLevel()
	if err != nil {
		return reply{}, err
	}
	here.Level = c.Request.URL.Query().Get("level")
	return reply{}, c.Call(observeService, "log_set", encode(here)).Err()
}
