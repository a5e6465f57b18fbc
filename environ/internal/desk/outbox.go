package desk

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// letter is a message that an aktor sends. Unless it is of QoS 0, it is stored
// with the writes of its handler, and stays until the bus has taken it.
type letter struct {
	Message *cluster.Message `json:"message"`
	Header  cluster.Header   `json:"header"`
	Trail   []string         `json:"trail,omitempty"`

	name string
}

func newLetter(m *cluster.Message) letter {
	return letter{Message: m, Header: m.Header, Trail: m.Header.Trail}
}

func (l *letter) size() int64 { return int64(actCost + len(l.Message.Payload)) }

// outbox sends letters in order. keep is the clerk's; the rest is safe for
// concurrent use.
type outbox struct {
	node   *cluster.Node
	id     string
	log    Log
	number int64
	bytes  atomic.Int64

	ctx    context.Context
	cancel context.CancelFunc
	work   sync.WaitGroup

	mu      sync.Mutex
	queue   []letter
	sending bool
	idle    []chan<- struct{}
}

// newOutbox begins with what an earlier tenure left unsent.
func newOutbox(node *cluster.Node, id string, log Log) *outbox {
	o := &outbox{node: node, id: id, log: log}
	o.ctx, o.cancel = context.WithCancel(context.Background())
	var left []letter
	err := node.Scan(o.key(""), "", func(key cluster.Key, data []byte) bool {
		l := letter{name: key.Name}
		if _, err := fmt.Sscanf(key.Name, nameForm, &o.number); err == nil && json.Unmarshal(data, &l) == nil {
			l.Message.Header, l.Message.Header.Trail = l.Header, l.Trail
			left = append(left, l)
		}
		return true
	})
	if err != nil {
		log.Write("troupe", "cannot read the outbox: "+err.Error())
	}
	o.send(left)
	return o
}

const nameForm = "%016x"

func (o *outbox) key(name string) cluster.Key {
	return cluster.Key{Table: registry.OutboxTable, Owner: o.id, Name: name}
}

// unspread is there until the letter is in the inboxes, and goes in the same write.
// So however many nodes send a letter, it gets into each inbox once.
func (o *outbox) unspread(name string) cluster.Key { return o.key("u" + name) }

var mark = []byte("1")

func (o *outbox) once(l letter) (once cluster.Once) {
	if l.name == "" {
		return once
	}
	there, err := o.node.Get(o.unspread(l.name))
	if once.Again = there == nil && err == nil; !once.Again {
		once.Receipt.Expect(o.unspread(l.name), mark)
		once.Receipt.Delete(o.unspread(l.name))
	}
	return once
}

// keep names letters by the clock, so that no deletion by an earlier tenure can
// take one for its own.
func (o *outbox) keep(b *cluster.Batch, letters []letter) {
	for i := range letters {
		if l := &letters[i]; l.Message.QoS > 0 {
			o.number = max(o.number+1, time.Now().UnixNano())
			l.name = fmt.Sprintf(nameForm, o.number)
			data, _ := json.Marshal(l, jsontext.AllowInvalidUTF8(true)) // a correlator may be any bytes
			b.Put(o.key(l.name), data)
			b.Put(o.unspread(l.name), mark)
		}
	}
}

func (o *outbox) size() int { return int(o.bytes.Load()) }

func (o *outbox) send(letters []letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, l := range letters {
		l.Message.Header.Repeatable = l.name != ""
		o.bytes.Add(l.size())
		o.queue = append(o.queue, l)
	}
	if len(o.queue) > 0 && !o.sending {
		o.sending = true
		o.work.Go(o.drain)
	}
}

// whenIdle closes a channel once nothing is left to send.
func (o *outbox) whenIdle(done chan<- struct{}) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sending {
		o.idle = append(o.idle, done)
	} else {
		close(done)
	}
}

func (o *outbox) drain() {
	const pause = 500 * time.Millisecond
	var again []letter
	for {
		o.mu.Lock()
		letters := again
		if len(again) == 0 {
			letters, o.queue = o.queue, nil
		}
		o.sending = len(letters) > 0 && o.ctx.Err() == nil
		sending, idle := o.sending, o.idle
		if !sending {
			o.idle = nil
		}
		if o.mu.Unlock(); !sending {
			for _, waiting := range idle {
				close(waiting)
			}
			return
		}
		if again = o.publish(letters); len(again) > 0 {
			select {
			case <-time.After(pause):
			case <-o.ctx.Done():
			}
		}
	}
}

// publish returns the letters that are worth another try.
func (o *outbox) publish(letters []letter) (again []letter) {
	outcomes := make([]chan error, len(letters))
	for i, l := range letters {
		outcomes[i] = make(chan error, 1)
		o.node.PublishOnce(o.ctx, l.Message, o.once(l), func(err error) { outcomes[i] <- err })
	}
	var sent cluster.Batch
	for i, l := range letters {
		var err error
		select {
		case err = <-outcomes[i]:
		case <-o.ctx.Done():
			err = o.ctx.Err()
		}
		if l.name != "" && cluster.StatusOf(err).Passing() {
			again = append(again, l)
			continue
		}
		if o.bytes.Add(-l.size()); l.name != "" {
			sent.Delete(o.key(l.name))
			sent.Delete(o.unspread(l.name))
		}
	}
	if !sent.Empty() {
		_ = o.node.Commit(&sent, func(error) {}) // at worst they are sent again, under the same ids
	}
	return again
}

// close gives the letters a moment. Those that are left go at the next start.
func (o *outbox) close() {
	defer time.AfterFunc(time.Second, o.cancel).Stop()
	o.work.Wait()
	o.cancel()
}
