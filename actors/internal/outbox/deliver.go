package outbox

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// attempt is one try at one letter.
type attempt struct {
	name   string
	letter *letter.Letter // nil if it could not be read
	outcome
}

type outcome struct {
	err      error
	final    bool          // trying again would not help
	rejected bool          // the destination took the letter, and failed on it
	wait     time.Duration // what it asked for before the next try
}

// deliver tries the first of the letters, and as many more as can be under way
// at once and still arrive in order. It runs beside the actor.
func (o *outbox) deliver(ctx context.Context, names []string) []attempt {
	var attempts []attempt
	var outcomes []chan outcome
	for _, name := range names {
		result := make(chan outcome, 1)
		mail, err := o.read(name)
		attempts, outcomes = append(attempts, attempt{name: name, letter: mail}), append(outcomes, result)
		if err != nil {
			result <- outcome{err: err}
			break
		}
		if mail.Action.Type == "post" {
			result <- o.post(ctx, mail)
			break
		}
		o.send(ctx, mail, func(out outcome) { result <- out })
	}
	for i, result := range outcomes {
		select {
		case attempts[i].outcome = <-result:
		case <-ctx.Done():
			attempts[i].err = ctx.Err()
			if len(result) > 0 {
				attempts[i].outcome = <-result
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
	mail, err := letter.Decode(data)
	if err != nil {
		return nil, err
	}
	return mail, nil
}

func (o *outbox) send(ctx context.Context, mail *letter.Letter, done func(outcome)) {
	action := mail.Action
	if action.Type != "request" {
		m, err := mail.Message()
		if err != nil {
			done(outcome{err: err, final: true})
			return
		}
		o.node.Publish(ctx, m, func(err error) { done(outcome{err: err, final: !cluster.StatusOf(err).Passing()}) })
		return
	}
	r := &cluster.Request{Header: mail.Header(), Caller: letter.Rights(action.Author), Address: action.Target, Name: action.Name, Params: []byte(action.Body)}
	r.Caller.ID = r.Header.From
	o.node.Request(r, func(response cluster.Response) {
		done(outcome{err: response.Err(), final: !response.Status.Passing() && !response.Absent})
	})
}

func (o *outbox) post(ctx context.Context, mail *letter.Letter) outcome {
	if o.Post == nil {
		return outcome{err: errors.New("this node makes no HTTP calls"), final: true}
	}
	action := mail.Action
	header := http.Header{"Idempotency-Key": {mail.ID}, "Correlator": {mail.Correlator}}
	for name, text := range action.Headers {
		header.Set(name, text)
	}
	response, err := o.Post(ctx, engine.Request{Method: action.Name, URL: action.Target, Header: header, Body: action.Body})
	if err != nil {
		status := cluster.StatusOf(err)
		return outcome{err: err, final: status != cluster.StatusFailure && !status.Passing()}
	}
	if response.Status < http.StatusMultipleChoices {
		return outcome{}
	}
	const most = 200
	out := outcome{err: fmt.Errorf("the server answered %d", response.Status)}
	if len(response.Body) > 0 {
		out.err = fmt.Errorf("%w %q", out.err, response.Body[:min(len(response.Body), most)])
	}
	switch response.Status {
	case http.StatusRequestTimeout, http.StatusTooEarly, http.StatusTooManyRequests,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
		out.wait = time.Duration(seconds) * time.Second
	default:
		out.rejected, out.final = true, response.Status < http.StatusInternalServerError
	}
	return out
}
