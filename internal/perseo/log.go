package perseo

import (
	"slices"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/troupe-run/troupe/cluster"
)

func (c *call) getLevel() (reply, error) {
	return reply{body: encode(map[string]string{"level": c.Log.Level().CapitalString()})}, c.Caller().Needs("read the log level", cluster.Operator)
}

// setLevel holds for this node, until it stops.
func (c *call) setLevel() (reply, error) {
	if err := c.Caller().Needs("set the log level"); err != nil {
		return reply{}, err
	}
	name := strings.ToUpper(c.Request.URL.Query().Get("level"))
	level, err := zapcore.ParseLevel(name)
	switch {
	case err != nil || !slices.Contains([]string{"DEBUG", "INFO", "WARN", "ERROR", "FATAL"}, name):
		return reply{}, invalidf("invalid log level: ?level= must be DEBUG, INFO, WARN, ERROR or FATAL")
	case c.Level == nil:
		return reply{}, cluster.Failf(cluster.StatusFailure, "the level of this node's log is fixed")
	}
	c.Log.Info("the log level changes", zap.Stringer("to", level))
	c.Level.SetLevel(level)
	return reply{}, nil
}
