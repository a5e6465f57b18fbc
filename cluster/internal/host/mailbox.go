package host

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// mailbox is the calls that wait for one actor. It outlasts the actor's crashes. The
// router bounds it, by the calls that each node has under way.
//
// Calls are handled in order of arrival, which their numbers give. The messages in the
// actor's inbox are all older than those that wait here.
type mailbox struct {
	mu                 sync.Mutex
	requests, messages []*visit // oldest first
	// current is the message that the actor is handling, unless that came from the inbox.
	current *visit
	// backlog counts the messages in the inbox, and on their way there, that are not handled.
	// It changes only under the lock.
	backlog atomic.Int64
	// scheduled says that a step has been sent, and timed that checkLag is to be called.
	scheduled, timed bool
}

// visit is a call in a mailbox. It has a hold until it is answered.
type visit struct {
	*call
	number            uint64
	arrived, deadline time.Time
	answer            func(envelope.Response)
	// storedAs is the name of a message in the inbox. Its sender has been answered then.
	storedAs string
	// repeats is the response to the same message when it came before, if it did.
	repeats *envelope.Response
}

func pop(visits *[]*visit) *visit {
	first := (*visits)[0]
	if (*visits)[0], *visits = nil, (*visits)[1:]; len(*visits) == 0 {
		*visits = nil
	}
	return first
}

// post takes a call that has a hold.
func (a *activation) post(v *visit) {
	m := &a.mailbox
	m.mu.Lock()
	defer m.mu.Unlock()
	v.number = a.partition.calls.Add(1)
	if v.Message == nil {
		m.requests = append(m.requests, v)
	} else {
		if m.messages = append(m.messages, v); m.backlog.Load() > 0 {
			a.spill()
		}
		a.watchLag()
	}
	a.scheduleLocked()
}

// schedule has the shell look at the mailbox.
func (a *activation) schedule() {
	a.mailbox.mu.Lock()
	defer a.mailbox.mu.Unlock()
	a.scheduleLocked()
}

func (a *activation) scheduleLocked() {
	if m := &a.mailbox; !m.scheduled && !m.empty() {
		m.scheduled = true
		a.ref.Send(step{})
	}
}

func (m *mailbox) empty() bool { return len(m.requests)+len(m.messages) == 0 && m.backlog.Load() == 0 }

// unschedule has whatever comes from now on send a step of its own.
func (m *mailbox) unschedule() (empty bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.scheduled = false
	return m.empty()
}

// refuse answers every call in a list of the mailbox, behind the writes under way. If
// one message is refused, all behind it must be, or they would overtake its resend.
func (a *activation) refuse(list *[]*visit, why error) {
	a.mailbox.mu.Lock()
	visits := *list
	*list = nil
	a.mailbox.mu.Unlock()
	for _, v := range visits {
		a.reply(v, responseTo(why))
	}
}

// reply answers a call that has had no turn.
func (a *activation) reply(v *visit, response envelope.Response) {
	a.ledger.Follow(func(err error) { a.answer(v, response, err) })
}

// answer ends a call, once the writes that its response depends on have ended with err.
func (a *activation) answer(v *visit, response envelope.Response, err error) {
	if err != nil {
		response = responseTo(err)
	}
	v.answer(response)
	a.release()
}
