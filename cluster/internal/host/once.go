package host

import (
	"crypto/sha256"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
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
		if len(h.keeper.Roster().Members) == 1 {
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

// once runs a call unless it has been run, and then repeats its response.
func (s *shell) once(t *Turn, what string, run func() envelope.Response) envelope.Response {
	receipt := s.host.ReceiptFor(t.Header, s.kind.Address, what, s.name)
	if !receipt.Needed() {
		return run()
	}
	if response, ok := s.ledger.recall(receipt.Key.Name); ok {
		return response
	}
	if response, ok := receipt.Find(s.host.store.Get); ok {
		return response
	}

	response := run()
	kept := response
	if response.Secret && !response.Status.Passing() {
		kept = envelope.Fail(envelope.Failf(envelope.StatusFailure, "this request has taken effect, but its answer was a secret and was not kept; send it again with a new id"))
	}
	if !t.Batch.Empty() && receipt.Keep(&t.Batch, kept) {
		t.After(s.ledger.keep(receipt.Key.Name, kept))
	}
	return response
}
