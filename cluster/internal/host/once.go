package host

import (
	"crypto/sha256"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/once"
)

// doneTable has the response to each call that changed something and may come
// again, under a digest of who asked what.
const doneTable = "done"

// Receipt is where the response to one call is kept.
type Receipt struct {
	Key     store.Key
	keepFor time.Duration
}

// ReceiptFor returns the zero Receipt for a call that cannot come again. One can
// if its sender chose its id, or if there are other nodes, which resend what a
// dead owner left unanswered.
func (h *Host) ReceiptFor(header envelope.Header, address, what, owner string) Receipt {
	keepFor := h.limits.Remember
	if !header.Repeatable {
		if len(h.membership.Roster().Members) == 1 {
			return Receipt{}
		}
		keepFor = 2 * h.limits.Timeout
	}
	digest := sha256.Sum256([]byte(address + "\x00" + header.From + "\x00" + what + "\x00" + header.ID))
	return Receipt{store.Key{Table: doneTable, Owner: owner, Name: string(digest[:16])}, keepFor}
}

// Needed reports whether the call can come again.
func (r Receipt) Needed() bool { return r.keepFor > 0 }

// Find returns the response that was kept, if there is one. An error in reading
// it is the response.
func (r Receipt) Find(get func(store.Key) ([]byte, error)) (_ envelope.Response, found bool) {
	if !r.Needed() {
		return envelope.Response{}, false
	}
	record, err := get(r.Key)
	var response envelope.Response
	if record != nil {
		response, err = envelope.ParseResponse(record)
	}
	if err != nil {
		return envelope.Fail(err), true
	}
	return response, record != nil
}

// Keep adds a response to a batch, unless a repeat of the call might do better.
func (r Receipt) Keep(b *store.Batch, response envelope.Response) (kept bool) {
	if kept = r.Needed() && !response.Status.Passing(); kept {
		b.PutUntil(r.Key, response.JSON, time.Now().Add(r.keepFor))
	}
	return kept
}

// answers returns what is to be stored with the writes of a call that has a response.
func (r Receipt) answers(response envelope.Response) []once.Answer {
	if !r.Needed() || response.Status.Passing() {
		return nil
	}
	if response.Secret {
		response = envelope.Fail(envelope.Failf(envelope.StatusFailure, "this request has taken effect, but its answer was a secret and was not kept; send it again with a new id"))
	}
	return []once.Answer{{Key: r.Key, Value: response.JSON, Until: time.Now().Add(r.keepFor)}}
}

func (a *activation) receiptOf(v *visit) Receipt {
	if m := v.Message; m != nil {
		return a.partition.host.ReceiptFor(m.Header, a.kind.Address, m.Topic, a.name)
	}
	return a.partition.host.ReceiptFor(v.Request.Header, a.kind.Address, v.Request.Name, a.name)
}

// recall returns the response to a call that has taken effect, or nil.
func (a *activation) recall(r Receipt) *envelope.Response {
	if !r.Needed() {
		return nil
	}
	response, found := r.Find(func(key store.Key) ([]byte, error) { return a.ledger.Recall(a.partition.host.store, key) })
	if !found {
		return nil
	}
	return new(response)
}
