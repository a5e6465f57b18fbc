// Package sender delivers the actions that leave the cluster: posts, mail,
// short messages, and updates of a context broker.
package sender

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/send/outbound"
)

// Sender is safe for concurrent use.
type Sender struct {
	config Config
	mailCA string
	// What a rule names is reached through named, and what the configuration does
	// through own, which has no allow list. So that list can keep rules from
	// posting to the broker, whose headers would let them pass for any tenant.
	named, own  *outbound.Client
	tokens      *tokens
	maxEntities int
}

// New returns a Sender. maxEntities is how many one filter may select; 100,000.
func New(config Config, reach outbound.Config, maxEntities int) (*Sender, error) {
	s := &Sender{config: config, tokens: newTokens(), maxEntities: cmp.Or(maxEntities, 100_000)}
	var errs [3]error
	s.mailCA, errs[0] = config.SMTP.readCA()
	s.named, errs[1] = outbound.New(reach)
	reach.Allow = nil
	s.own, errs[2] = outbound.New(reach)
	return s, errors.Join(errs[:]...)
}

// attempt is one try at one letter.
type attempt struct {
	*Sender
	ctx      context.Context
	letter   *actors.Letter
	action   *engine.Action
	secrets  []string // those of the node that it has used
	protocol string
	traffic  actors.Traffic
}

// Send implements actors.Sender.
func (s *Sender) Send(ctx context.Context, l *actors.Letter) actors.Outcome {
	a := &attempt{Sender: s, ctx: ctx, letter: l, action: &l.Action}
	var err error
	switch l.Action.Type {
	case "post":
		err = a.post()
	case "email":
		err = a.email()
	case "sms":
		err = a.sms()
	case "update":
		err = a.update()
	default:
		err = finalf("this node cannot send an action of the type %q", l.Action.Type)
	}
	out := actors.Outcome{Protocol: a.protocol, Traffic: a.traffic}
	if err != nil {
		how := setbackOf(err)
		out.Err = errors.New(a.scrub(err.Error()))
		if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
			out.Err = unreachable{out.Err}
		}
		out.Final, out.Rejected, out.Partial, out.Wait = how.final, how.rejected, how.partial, how.wait
	}
	return out
}

// unreachable keeps the text of an error, and tells the outbox that the whole host is to blame.
type unreachable struct{ error }

func (unreachable) Unwrap() error { return queue.ErrUnreachable }

func (a *attempt) scrub(text string) string { return a.letter.Scrub(text, a.secrets...) }

// count notes one exchange with a server.
func (a *attempt) count(sent, received int, err error) {
	a.traffic.Add(actors.Traffic{Calls: 1, Sent: sent, Received: received})
	if err != nil {
		a.traffic.FailedCalls++
	}
}

// server returns the one to use for a letter, given the node's, which is called
// setting. The node's account never goes to a host that a rule has chosen.
func (a *attempt) server(own engine.Server, setting string) (engine.Server, *outbound.Client, error) {
	switch named := a.action.Server; {
	case named != nil && named.Host != "":
		return *named, a.named, nil
	case own.Host == "":
		return own, nil, finalf("the rule names no server, and the configuration has no %s", setting)
	case named != nil:
		own.User, own.Password = cmp.Or(named.User, own.User), cmp.Or(named.Password, own.Password)
	}
	a.secrets = append(a.secrets, own.User, own.Password)
	return own, a.own, nil
}

// setback is an error that says how to go on; see actors.Outcome.
type setback struct {
	error
	final, rejected, partial bool
	wait                     time.Duration
}

func (s setback) Unwrap() error { return s.error }

func finalf(format string, args ...any) error {
	return setback{error: fmt.Errorf(format, args...), final: true}
}

// setbackOf takes any other error for one that passes, unless it has a status
// that does not, as a refusal of the guard has.
func setbackOf(err error) setback {
	if s, ok := errors.AsType[setback](err); ok {
		return s
	}
	status := cluster.StatusOf(err)
	return setback{error: err, final: status != cluster.StatusFailure && !status.Passing()}
}

// encode writes plain data.
func encode[T any](v T) string {
	data, _ := json.Marshal(v, jsonopt.Lenient)
	return string(data)
}

func raw[T any](v T) jsontext.Value { return jsontext.Value(encode(v)) }

// summary tells of the first few of several errors, and wraps the first.
func summary(errs []error) error {
	const most = 3
	err := errs[0]
	for _, next := range errs[1:min(len(errs), most)] {
		err = fmt.Errorf("%w; %s", err, next.Error())
	}
	if len(errs) > most {
		err = fmt.Errorf("%w; and %d more", err, len(errs)-most)
	}
	return err
}
