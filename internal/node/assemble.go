package node

import (
	"errors"
	"net/http"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/internal/compat/perseo"
	"github.com/troupe-run/troupe/internal/compat/rulio"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/gateway/bridge"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/observe/console"
	"github.com/troupe-run/troupe/internal/send/outbound"
)

// assemble registers all the parts with a node that has not started.
func (n *Node) assemble(c config.Config, aktorBroker string) (err error) {
	if n.Contact.Token, err = systemToken(c); err != nil {
		return err
	}
	if long := 16; len(n.Contact.Token) < long && c.SystemToken == "" {
		n.log.Warn("the system token is short enough to guess, and its file may have been cut short; remove the file to get a new one",
			zap.String("file", filepath.Join(c.Data, TokenFile)))
	}
	if n.tokens, err = access.New(n.Node, n.Contact.Token, c.Anonymous); err != nil {
		return err
	}
	rules, err := actorsConfig(c, n.log)
	if err != nil {
		return err
	}
	if err := errors.Join(actors.Register(n.Node, rules), n.registerLine(c, rules)); err != nil {
		return err
	}
	if n.environ, err = environ.New(n.Node, n.environConfig(c, aktorBroker)); err != nil {
		return err
	}
	if n.broker, err = broker.New(n.Node, n.tokens, brokerConfig(c), n.log); err != nil {
		return err
	}
	quiet, _ := zap.NewStdLogAt(n.log.Named("http"), zap.WarnLevel) // fails only for an unknown level
	gateway := &httpapi.Gateway{
		Node: n.Node, Tokens: n.tokens, Broker: n.broker, Ready: n.Ready, Closing: n.closing,
		Hosts: c.Hosts, MaxMessage: int(c.Limits.Message),
		Dialects: []httpapi.Dialect{
			&perseo.Dialect{Log: n.log},
			&rulio.Dialect{Version: Version(), Ready: n.Ready, VersionAlso: perseo.Version(), HandBack: outbound.HandBack},
		},
	}
	n.server = &http.Server{
		Handler:      console.Before(gateway, n.tokens),
		ReadTimeout:  30 * time.Second,
		WriteTimeout: 2*time.Minute + c.Limits.Timeout,
		IdleTimeout:  5 * time.Minute,
		ErrorLog:     quiet,
	}
	return errors.Join(n.registerBehaviours(c), n.registerBridges(c), n.observe(c, gateway))
}

// registerLine adds the assembly line: items and robots.
func (n *Node) registerLine(c config.Config, rules actors.Config) error {
	l := c.Limits
	return actors.RegisterLine(n.Node, actors.LineConfig{
		Config: rules, Closing: n.closing,
		Items: int(l.Items), ItemBytes: int(l.ItemBytes), Robots: int(l.Robots), Lease: l.RobotLease,
	})
}

func (n *Node) registerBehaviours(c config.Config) error {
	// The indexes are the operator's choice, so the list of hosts for rules is not theirs.
	client, err := outbound.New(outbound.Config{Timeout: 2 * time.Minute, MaxResponse: 256 << 20})
	if err != nil {
		return err
	}
	b := c.Behaviours
	stop, err := actors.RegisterBehaviours(n.Node, actors.BehavioursConfig{
		Log: n.log, Dir: filepath.Join(c.Data, "behaviours"), Fetch: client.Once, Aktors: n.environ.Count,
		Accept: b.Accept, Reject: b.Reject, Optional: b.Optional, Indexes: b.Indexes, Bias: b.Bid,
		BidTime: b.BidTime, Held: int(b.Held), Blacklist: int(b.Blacklist),
	})
	if err == nil {
		n.atStop = append(n.atStop, stop)
	}
	return err
}

func (n *Node) registerBridges(c config.Config) error {
	bridges, err := bridge.New(n.Node, c.Bridges.Configs(), int(c.Limits.Message), n.log)
	if err != nil {
		return err
	}
	n.atStop = append(n.atStop, bridges.Close)
	go func() { // a node that fails to start is never stopped
		<-n.closing
		bridges.Close()
	}()
	return nil
}
