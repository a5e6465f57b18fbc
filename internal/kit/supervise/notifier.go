package supervise

import "sync/atomic"

// notice is a message that is in a mailbox at most once.
type notice struct {
	message Message
	waiting atomic.Bool
}

// Notifier returns a function that sends a message, unless the last that it sent is still
// in the mailbox. It is for a caller that has no bound of its own, such as a watcher of the
// store. The actor gets the message at least once after each call, and reads what has changed.
func (r *Ref) Notifier(message Message) func() {
	n := &notice{message: message}
	return func() {
		if !n.waiting.Swap(true) {
			r.Send(n)
		}
	}
}
