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

// once runs a call unless it has been run, and then repeats its response.
//
// A call can come again if its sender chose its id, or if there are other
// nodes, which resend what a dead owner left unanswered. Otherwise nothing is
// looked up and nothing is stored.
func (s *shell) once(t *Turn, what string, run func() envelope.Response) envelope.Response {
	keepFor := s.host.limits.Remember
	if !t.Header.Repeatable {
		if len(s.host.keeper.Roster().Members) == 1 {
			return run()
		}
		keepFor = 2 * s.host.limits.Timeout
	}
	digest := sha256.Sum256([]byte(s.kind.Address + "\x00" + t.Header.From + "\x00" + what + "\x00" + t.Header.ID))
	key := store.Key{Table: doneTable, Owner: s.name, Name: string(digest[:16])}
	if response, ok := s.ledger.recall(key.Name); ok {
		return response
	}
	record, err := s.host.store.Get(key)
	if err != nil {
		return envelope.Fail(err)
	}
	if record != nil {
		response, err := envelope.ParseResponse(record)
		if err != nil {
			return envelope.Fail(err)
		}
		return response
	}

	response := run()
	if !t.Batch.Empty() && !response.Status.Passing() {
		kept := response
		if response.Secret {
			kept = envelope.Fail(envelope.Failf(envelope.StatusFailure, "this request has taken effect, but its answer was a secret and was not kept; send it again with a new id"))
		}
		t.Batch.PutUntil(key, kept.JSON, time.Now().Add(keepFor))
		t.After(s.ledger.keep(key.Name, kept))
	}
	return response
}
