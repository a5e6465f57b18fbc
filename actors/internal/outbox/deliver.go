package outbox

import (
	"context"
	"errors"
	"time"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

// attempt is one try at one letter.
type attempt struct {
	name   string
	letter *letter.Letter // nil if it could not be read
	letter.Outcome
}

// deliver tries the first of the letters, and as many more as can be under way
// at once and still arrive in order. It runs beside the actor.
func (o *outbox) deliver(ctx context.Context, names []string) []attempt {
	var attempts []attempt
	var outcomes []chan letter.Outcome
	for _, name := range names {
		result := make(chan letter.Outcome, 1)
		mail, err := o.read(name)
		attempts, outcomes = append(attempts, attempt{name: name, letter: mail}), append(outcomes, result)
		if err != nil {
			result <- letter.Outcome{Err: err}
			break
		}
		if mail.Outward() {
			result <- o.sendOut(ctx, mail)
			break
		}
		o.send(ctx, mail, func(out letter.Outcome) { result <- out })
	}
	for i, result := range outcomes {
		select {
		case attempts[i].Outcome = <-result:
		case <-ctx.Done():
			attempts[i].Err = ctx.Err()
			if len(result) > 0 {
				attempts[i].Outcome = <-result
			}
		}
	}
	return attempts
}

func (o *outbox) read(name string) (*letter.Letter, error) {
	data, err := o.node.Get(o.key(name))
	if err != nil {
		return nil, err
	}
	return letter.Decode(data)
}

func (o *outbox) send(ctx context.Context, mail *letter.Letter, done func(letter.Outcome)) {
	action := mail.Action
	if action.Type != "request" {
		m, err := mail.Message()
		if err != nil {
			done(letter.Outcome{Err: err, Final: true})
			return
		}
		o.node.Publish(ctx, m, func(err error) { done(letter.Outcome{Err: err, Final: !cluster.StatusOf(err).Passing()}) })
		return
	}
	r := &cluster.Request{Header: mail.Header(), Caller: mail.Rights(), Address: action.Target, Name: action.Name, Params: []byte(action.Body)}
	r.Caller.ID = r.Header.From
	o.node.Request(r, func(response cluster.Response) {
		done(letter.Outcome{Err: response.Err(), Final: !response.Status.Passing() && !response.Absent})
	})
}

func (o *outbox) sendOut(ctx context.Context, mail *letter.Letter) letter.Outcome {
	if o.Send == nil {
		return letter.Outcome{Err: errors.New("this node sends nothing out of the cluster"), Final: true}
	}
	began := time.Now()
	out := o.Send(ctx, mail)
	o.traceAttempt(mail, began, out.Err)
	o.counts.add(mail, out)
	return out
}
