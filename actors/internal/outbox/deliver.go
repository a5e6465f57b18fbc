package outbox

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// attempt is one try at one letter. It belongs to the goroutine that delivers, until that has ended.
type attempt struct {
	name   string
	letter *letter.Letter // nil if it could not be read
	// progress keeps a publish that is tried again from reaching anybody twice.
	progress *cluster.Progress
	// partial says that some of a letter that failed has had its effect.
	partial bool
}

// send makes an attempt. It runs beside the actor, and touches none of its state.
func (o *outbox) send(ctx context.Context, a *attempt, done func(queue.Outcome)) {
	stored, err := o.node.Get(o.pending.Key(o.location, a.name))
	if err == nil {
		a.letter, err = letter.Decode(stored)
	}
	switch {
	case err != nil:
		done(queue.Outcome{Err: err})
	case a.letter.Outward():
		out := o.sendOut(ctx, a.letter)
		a.partial = out.Partial
		done(queue.Outcome{Err: out.Err, Final: out.Final, Rejected: out.Rejected, Wait: out.Wait})
	case a.letter.Action.Type == "request":
		o.request(a.letter, done)
	default:
		o.publish(ctx, a, stored, done)
	}
}

func (o *outbox) request(mail *letter.Letter, done func(queue.Outcome)) {
	action := mail.Action
	r := &cluster.Request{Header: mail.Header(), Caller: mail.Rights(), Address: action.Target, Name: action.Name, Params: []byte(action.Body)}
	r.Caller.ID = r.Header.From
	o.node.Request(r, func(response cluster.Response) {
		done(queue.Outcome{Err: response.Err(), Final: !response.Status.Passing() && !response.Absent})
	})
}

// publishedTable marks the letters of QoS 2 that are in the subscribers' inboxes.
const publishedTable = "outbox_published"

func (o *outbox) publishedKey(name string) cluster.Key {
	return cluster.Key{Table: publishedTable, Owner: o.location, Name: name}
}

// publish writes the mark of a letter of QoS 2 together with the inboxes, on condition that
// the letter is pending and unmarked. So each inbox gets it once, however many nodes try.
func (o *outbox) publish(ctx context.Context, a *attempt, stored []byte, done func(queue.Outcome)) {
	m, err := a.letter.Message()
	if err != nil {
		done(queue.Outcome{Err: err, Final: true})
		return
	}
	once := cluster.Once{Progress: a.progress}
	if m.QoS == 2 {
		mark, err := o.node.Get(o.publishedKey(a.name))
		if err != nil {
			done(queue.Outcome{Err: err})
			return
		}
		if once.Again = mark != nil; !once.Again {
			once.Receipt.Expect(o.pending.Key(o.location, a.name), stored)
			once.Receipt.Expect(o.publishedKey(a.name), nil)
			once.Receipt.Put(o.publishedKey(a.name), []byte{1})
		}
	}
	o.node.PublishOnce(ctx, m, once, func(err error) {
		done(queue.Outcome{Err: err, Final: !cluster.StatusOf(err).Passing() && !errors.Is(err, cluster.ErrConflict)})
	})
}

// sendOut takes a panic of the sender for the letter's fault, which sets the letter aside.
func (o *outbox) sendOut(ctx context.Context, mail *letter.Letter) (out letter.Outcome) {
	if o.Send == nil {
		return letter.Outcome{Err: errors.New("this node sends nothing out of the cluster"), Final: true}
	}
	began := time.Now()
	defer func() {
		if reason := recover(); reason != nil {
			out = letter.Outcome{Err: fmt.Errorf("the sender crashed: %v", reason), Final: true}
			o.Log.Error("a sender crashed", zap.String("reason", mail.Scrub(out.Err.Error())), zap.Stack("stack"))
		}
		o.traceAttempt(mail, began, out.Err)
		o.counts.add(mail, out)
	}()
	return o.Send(ctx, mail)
}
